#include "storaged/overflow/overflow_container.h"

#include "cluster/rpc/storage_api.h"
#include "cluster/search/bloom.h"
#include "storaged/disk/disk_space.h"

#include <stdlib.h>

enum {
    SMALL_SHARE = 10
};

/* A container that has yet to be split may be overflow for some of the supernodes under its
 * prefix. */
static bool may_overflow_here(const struct map *map, uint32_t disk, struct prefix prefix,
                              uint8_t component)
{
    for (size_t i = map_route(map, prefix.bits); i <= map_route(map, prefix_last(prefix)); i++) {
        const Pb__Supernode *supernode = map_supernode(map, i);
        if (supernode->may_overflow && component_home(supernode->components[component]) != disk)
            return true;
    }
    return false;
}

/* Lists the spans that may be overflow. One may run through many terms. */
static status list_spans(struct disk *disk, const struct map *map, struct position_ranges *out)
{
    status code = OK;
    monitor_lock(disk->monitor);
    for (const struct component *each = disk->components; each && code == OK; each = each->next) {
        if (!each->spans.count || !may_overflow_here(map, disk->number, each->prefix, each->number))
            continue;
        for (size_t i = 0; code == OK && i < each->spans.count; i++)
            code = ARRAY_PUSH(out, ((struct position_range){
                                       {each->prefix, each->spans.items[i].first, each->number},
                                       each->spans.items[i].last}));
    }
    monitor_unlock(disk->monitor);
    return code;
}

static status cut_at_terms(struct index *index, struct position_range span,
                           struct position_ranges *out)
{
    struct record_id *at = &span.first;
    while (at->position && position_term(at->position) < position_term(span.last)) {
        struct summary end, next;
        uint64_t next_term = position_of(position_term(at->position) + 1, 0);
        TRY(index_nearest(index, at->prefix, next_term - 1, WALK_BACKWARDS, &end));
        TRY(index_nearest(index, at->prefix, next_term, WALK_FORWARDS, &next));
        TRY(ARRAY_PUSH(out, ((struct position_range){*at, MAX(end.position, at->position)})));
        at->position = next.position;
    }
    return at->position && at->position <= span.last ? ARRAY_PUSH(out, span) : OK;
}

status disk_announce(struct disk *disk, struct coordinator *coordinator, uint64_t *version,
                     struct buffer *out)
{
    struct position_ranges spans = {0}, stretches = {0};
    SCOPED_MAP *map = coordinator_map(coordinator);
    monitor_lock(disk->monitor);
    uint64_t now = disk->installs + (map_version(map) << 32);
    monitor_unlock(disk->monitor);
    status code = now == *version ? OK : list_spans(disk, map, &spans);
    for (size_t i = 0; code == OK && i < spans.count; i++)
        code = cut_at_terms(disk->index, spans.items[i], &stretches);
    if (code == OK)
        code = bloom_put(out, &stretches);
    *version = now;
    free(spans.items);
    free(stretches.items);
    return code;
}

static int ascending(const void *a, const void *b)
{
    return ORDER(*(const uint64_t *)a, *(const uint64_t *)b);
}

uint64_t large_container_threshold(uint64_t *sizes, size_t count, uint64_t capacity_bytes)
{
    uint64_t small_bytes = 0;
    array_sort(sizes, count, sizeof *sizes, ascending);
    for (size_t i = 0; i < count; i++)
        if ((small_bytes += sizes[i]) > capacity_bytes / SMALL_SHARE)
            return sizes[i];
    return UINT64_MAX;
}

static status find_threshold(const struct compactor *compactor, uint64_t *threshold)
{
    struct disk_status found;
    TRY(disk_describe(compactor->disk, &found));
    uint64_t *sizes = calloc(compactor->containers.count + 1, sizeof *sizes);
    if (!sizes)
        return error_memory();
    for (size_t i = 0; i < compactor->containers.count; i++)
        sizes[i] = compactor->containers.items[i].size;
    /* Other files may share its file system. */
    *threshold = large_container_threshold(sizes, compactor->containers.count,
                                           found.used_bytes + found.room_bytes);
    free(sizes);
    return OK;
}

status disk_list_containers(struct disk *disk, struct prefix prefix, struct listed_containers *out)
{
    struct compactor compactor = {.disk = disk};
    uint64_t threshold = 0;
    status code = compactor_list(&compactor);
    if (code == OK)
        code = find_threshold(&compactor, &threshold);
    for (size_t i = 0; code == OK && i < compactor.containers.count; i++) {
        const struct container_info *info = &compactor.containers.items[i];
        if (prefix_equal(info->prefix, prefix))
            code =
                ARRAY_PUSH(out, ((Pb__ListedContainer){.id = info->id,
                                                       info->size,
                                                       info->first,
                                                       info->last,
                                                       info->component,
                                                       info->size >= threshold && !info->is_torn &&
                                                           !container_is_open(disk, info)}));
    }
    compactor_free(&compactor);
    return code;
}

struct death_fetch {
    const struct server_context *server;
    struct prefix prefix;
    struct holdings holdings;
    struct buffer fresh_table;
    struct ranges told, known, fresh;
};

static bool holds(const struct holdings *holdings, uint64_t position)
{
    for (size_t i = 0; i < holdings->count; i++)
        if (spans_cover(&holdings->items[i].spans, position))
            return true;
    return false;
}

/* Sets `after` to the last position that it was told of. */
static status fetch_page(struct death_fetch *fetch, struct slice table, uint64_t *after)
{
    struct index *index = fetch->server->index;
    buffer_clear(&fetch->fresh_table);
    for (struct cursor in = cursor_over(table); in.left;) {
        fetch->told.count = 0;
        TRY(deaths_take(&in, after, &fetch->told));
        if (!holds(&fetch->holdings, *after))
            continue;
        TRY(index_get_deaths(index, fetch->prefix, *after, &fetch->known));
        TRY(ranges_subtract(&fetch->told, &fetch->known, &fetch->fresh));
        if (fetch->fresh.count)
            deaths_put(&fetch->fresh_table, *after, &fetch->fresh);
    }
    TRY(buffer_status(&fetch->fresh_table));
    return fetch->fresh_table.size
               ? index_add_known_deaths(index, fetch->prefix, buffer_slice(&fetch->fresh_table))
               : OK;
}

static status fetch_chain_deaths(struct death_fetch *fetch)
{
    const struct server_context *server = fetch->server;
    for (size_t i = 0; i < server->disks->count; i++)
        if (coordinator_disk_is_up(server->coordinator, server->disks->items[i]->number))
            TRY(disk_survey(server->disks->items[i], fetch->prefix, &fetch->holdings));
    for (uint64_t after = 0, before = 1; fetch->holdings.count && after != before;) {
        struct rpc call;
        Pb__ListDeathsRequest *request =
            rpc_begin(&call, &storage_api, &pb__list_deaths_request__descriptor);
        request->after = before = after;
        status code = server->transport->admin->gc(server->transport, fetch->prefix, &call);
        const Pb__ListDeathsReply *reply = call.reply;
        if (code == OK)
            code = fetch_page(fetch, slice_of_field(reply->table), &after);
        TRY(rpc_end(&call, code));
    }
    return OK;
}

status overflow_fetch_deaths(const struct server_context *server, const struct map *map)
{
    status code = OK;
    for (size_t i = 0; code == OK && i < map_supernode_count(map); i++) {
        if (!map_supernode(map, i)->may_overflow)
            continue;
        struct death_fetch fetch = {server, .prefix = supernode_prefix(map_supernode(map, i))};
        code = fetch_chain_deaths(&fetch);
        holdings_free(&fetch.holdings);
        buffer_free(&fetch.fresh_table);
        free(fetch.told.items);
        free(fetch.known.items);
        free(fetch.fresh.items);
    }
    return code;
}
