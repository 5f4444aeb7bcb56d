#include "cluster/search/neighbours.h"

#include <stdlib.h>
#include <string.h>

enum {
    ENOUGH_NEAR = 8
};

static int ascending(const void *a, const void *b)
{
    return ORDER(*(const uint32_t *)a, *(const uint32_t *)b);
}

bool servers_have(const struct servers *servers, uint32_t server)
{
    return servers->count &&
           bsearch(&server, servers->items, servers->count, sizeof server, ascending);
}

status servers_add(struct servers *servers, uint32_t server)
{
    if (servers_have(servers, server))
        return OK;
    TRY(ARRAY_RESERVE(servers, 1));
    size_t at = servers->count++;
    for (; at && servers->items[at - 1] > server; at--)
        servers->items[at] = servers->items[at - 1];
    servers->items[at] = server;
    return OK;
}

bool servers_ascend(const struct servers *servers)
{
    for (size_t i = 1; i < servers->count; i++)
        if (servers->items[i - 1] >= servers->items[i])
            return false;
    return true;
}

void neighbours_free(struct neighbours *neighbours)
{
    for (size_t i = 0; i < neighbours->all.count; i++)
        free(neighbours->all.items[i].list.items);
    free(neighbours->all.items);
    free(neighbours->first.items);
}

static int by_number(const void *server, const void *neighbour)
{
    return ORDER(*(const uint32_t *)server, ((const struct neighbour *)neighbour)->server);
}

struct neighbour *neighbours_find(const struct neighbours *neighbours, uint32_t server)
{
    if (!neighbours->all.count)
        return NULL;
    return bsearch(&server, neighbours->all.items, neighbours->all.count, sizeof(struct neighbour),
                   by_number);
}

status neighbours_add(struct neighbours *neighbours, uint32_t server)
{
    if (server == neighbours->self || neighbours_find(neighbours, server))
        return OK;
    if (neighbours->all.count == MOST_NEIGHBOURS)
        return error_new(ERR_FULL, "a server may have at most %d neighbours", MOST_NEIGHBOURS);
    TRY(ARRAY_RESERVE(&neighbours->all, 1));
    struct neighbour *all = neighbours->all.items;
    size_t at = neighbours->all.count++;
    for (; at && all[at - 1].server > server; at--)
        all[at] = all[at - 1];
    all[at] = (struct neighbour){.server = server};
    neighbours->version++;
    return OK;
}

void neighbours_drop(struct neighbours *neighbours, uint32_t server)
{
    struct neighbour *gone = neighbours_find(neighbours, server);
    if (!gone)
        return;
    free(gone->list.items);
    const struct neighbour *last = &neighbours->all.items[--neighbours->all.count];
    memmove(gone, gone + 1, (size_t)(last - gone) * sizeof *gone);
    neighbours->version++;
}

status neighbours_list(const struct neighbours *neighbours, struct servers *out)
{
    TRY(ARRAY_RESERVE(out, neighbours->all.count));
    for (size_t i = 0; i < neighbours->all.count; i++)
        if (!neighbours->all.items[i].is_leaving)
            out->items[out->count++] = neighbours->all.items[i].server;
    return OK;
}

status neighbour_take_list(struct neighbour *neighbour, uint64_t version,
                           const struct servers *list)
{
    /* A version that is far from ours is of another start. */
    if (neighbour->version && neighbour->version - version <= UINT32_MAX)
        return OK;
    neighbour->version = neighbour->list.count = 0;
    TRY(ARRAY_RESERVE(&neighbour->list, list->count));
    for (size_t i = 0; i < list->count; i++)
        neighbour->list.items[neighbour->list.count++] = list->items[i];
    neighbour->version = version;
    return OK;
}

/* Whoever prunes a link tells only its own neighbours, so it takes the word of both ends. */
static bool are_linked(const struct neighbour *a, const struct neighbour *b)
{
    return servers_have(&a->list, b->server) && servers_have(&b->list, a->server);
}

status neighbours_choose(const struct neighbours *neighbours, const struct servers *told,
                         struct servers *out)
{
    struct ARRAY_OF(const struct neighbour *) higher = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < neighbours->all.count; i++) {
        const struct neighbour *each = &neighbours->all.items[i];
        if (each->server > neighbours->self && servers_have(told, each->server))
            code = ARRAY_PUSH(&higher, each);
    }
    for (size_t i = 0; code == OK && i < neighbours->all.count; i++) {
        const struct neighbour *each = &neighbours->all.items[i];
        bool is_served = servers_have(told, each->server);
        for (size_t h = 0; !is_served && h < higher.count; h++)
            is_served = are_linked(each, higher.items[h]);
        if (!is_served)
            code = ARRAY_PUSH(out, each->server);
    }
    free((void *)higher.items);
    return code;
}

status neighbours_choose_all(const struct neighbours *neighbours, uint32_t sender,
                             struct servers *out)
{
    for (size_t i = 0; i < neighbours->all.count; i++)
        if (neighbours->all.items[i].server != sender)
            TRY(ARRAY_PUSH(out, neighbours->all.items[i].server));
    for (size_t i = 0; i < neighbours->first.count; i++)
        if (neighbours->first.items[i] != sender)
            TRY(servers_add(out, neighbours->first.items[i]));
    return OK;
}

bool neighbours_want(const struct neighbours *neighbours, int64_t distance_ns)
{
    int64_t sum_ns = 0, measured = 0, as_near = 0;
    for (size_t i = 0; i < neighbours->all.count; i++) {
        int64_t each_ns = neighbours->all.items[i].distance_ns;
        sum_ns += each_ns;
        measured += each_ns > 0;
        /* A quarter more may be noise. */
        as_near += each_ns > 0 && each_ns <= distance_ns + distance_ns / 4;
    }
    return distance_ns * measured < sum_ns && as_near < ENOUGH_NEAR;
}

bool neighbours_find_witness(const struct neighbours *neighbours, const struct neighbour *far,
                             uint32_t *witness)
{
    for (size_t i = 0; i < neighbours->all.count; i++) {
        const struct neighbour *near = &neighbours->all.items[i];
        if (!near->is_leaving && near->distance_ns && 2 * near->distance_ns <= far->distance_ns &&
            are_linked(near, far) && servers_have(&near->list, neighbours->self)) {
            *witness = near->server;
            return true;
        }
    }
    return false;
}

status neighbours_plan_pruning(struct neighbours *neighbours, size_t most, struct servers *out)
{
    size_t count = neighbours->all.count;
    for (size_t i = 0; i < count && out->count < most && count - out->count > LEAST_NEIGHBOURS;
         i++) {
        struct neighbour *far = &neighbours->all.items[i];
        uint32_t witness;
        if (far->list.count <= LEAST_NEIGHBOURS ||
            !neighbours_find_witness(neighbours, far, &witness))
            continue;
        TRY(ARRAY_PUSH(out, far->server));
        far->is_leaving = true;
        neighbours->version++;
    }
    return OK;
}

void neighbours_end_pruning(struct neighbours *neighbours)
{
    for (size_t i = 0; i < neighbours->all.count; i++) {
        neighbours->version += neighbours->all.items[i].is_leaving;
        neighbours->all.items[i].is_leaving = false;
    }
}
