#include "proxyd/read/locate.h"

#include "format/container/record.h"

#include <stdlib.h>

struct locate_totals {
    struct proxy *proxy;
    const struct address *addresses;
    size_t count;
    struct arena *arena;
    Pb__LocateBlocksReply *out;
    const struct map *map;
    int64_t began_ns;
    atomic_uint_least64_t (*bytes)[STEP_COUNT]; /* by disk */
};

/* What is known of one chain. */
struct tracing {
    const struct locate_totals *tally;
    const Pb__Supernode *supernode;
    struct disk_numbers asked;
    struct holdings in_place; /* on the disks that were asked */
    struct holdings searched;
    bool has_searched;
};

struct fragment_place {
    uint32_t disk;
    enum locate_step step;
};

static status survey_once(struct tracing *tracing, uint32_t disk)
{
    struct proxy *proxy = tracing->tally->proxy;
    if (disk_numbers_have(&tracing->asked, disk) ||
        !coordinator_disk_is_in_place(proxy->coordinator, disk))
        return OK;
    TRY(ARRAY_PUSH(&tracing->asked, disk));
    status code = proxy->transport->disk->survey(
        proxy->transport, disk, supernode_prefix(tracing->supernode), 0, &tracing->in_place);
    return code == ERR_MEMORY ? code : OK;
}

/* The disk that has a record. Unless `only` is NO_DISK, no other is looked at. */
static uint32_t find_holder(const struct holdings *holdings, uint32_t only, uint64_t position,
                            unsigned component)
{
    for (size_t i = 0; i < holdings->count; i++) {
        const struct holding *each = &holdings->items[i];
        if (each->component == component && (only == NO_DISK || each->disk == only) &&
            spans_cover(&each->spans, position))
            return each->disk;
    }
    return NO_DISK;
}

static status trace(struct tracing *tracing, uint64_t position, unsigned c,
                    struct fragment_place *out)
{
    struct proxy *proxy = tracing->tally->proxy;
    struct transport *transport = proxy->transport;
    const Pb__Component *component = tracing->supernode->components[c];
    for (uint32_t turn = 0, disk;
         component_next_disk(component, position_term(position), &turn, &disk);) {
        TRY(survey_once(tracing, disk));
        if (find_holder(&tracing->in_place, disk, position, c) != NO_DISK) {
            *out = (struct fragment_place){disk, disk == component_home(component) ? STEP_MAP
                                                                                   : STEP_TRAIL};
            return OK;
        }
    }

    struct record_id record = {supernode_prefix(tracing->supernode), position, (uint8_t)c};
    for (uint32_t disk = 0;
         tracing->supernode->may_overflow && filters_find(proxy->filters, record, &disk); disk++) {
        TRY(survey_once(tracing, disk));
        if (find_holder(&tracing->in_place, disk, position, c) != NO_DISK) {
            *out = (struct fragment_place){disk, STEP_FILTER};
            return OK;
        }
    }

    if (transport->admin->search && !tracing->has_searched)
        TRY(transport->admin->search(transport, supernode_prefix(tracing->supernode),
                                     &tracing->searched));
    tracing->has_searched = true;
    *out =
        (struct fragment_place){find_holder(&tracing->searched, NO_DISK, position, c), STEP_SEARCH};
    if (out->disk >= map_disk_count(tracing->tally->map))
        *out = (struct fragment_place){component_disk_in(component, position_term(position)),
                                       STEP_NONE};
    return OK;
}

static status count_locations(struct tracing *tracing, const struct locations *found)
{
    unsigned width = map_width(tracing->tally->map);
    struct fragment_place spots[MAX_WIDTH];
    const struct copy *traced = NULL;
    for (size_t i = 0; i < found->list.count; i++) {
        const struct location *location = &found->list.items[i];
        const struct copy *copy = &location->copy;
        if ((i && location[-1].item == location->item) || !copy_is_valid(copy, width))
            continue;
        for (unsigned c = 0; c < width; c++) {
            if (!traced || traced->position != copy->position)
                TRY(trace(tracing, copy->position, c, &spots[c]));
            tracing->tally->bytes[spots[c].disk][spots[c].step] += slot_size(copy, width);
        }
        traced = copy;
    }
    return OK;
}

static status locate_share(void *context, const struct routed_addresses *share)
{
    const struct locate_totals *tally = context;
    struct transport *transport = tally->proxy->transport;
    struct tracing tracing = {tally, .supernode = map_supernode(tally->map, share->supernode)};
    struct locations found = {0};
    status code =
        transport->chain->locate(transport, share->prefix, share->addresses, share->count, &found);
    if (code == OK && tracing.supernode->may_overflow)
        code = filters_refresh(tally->proxy->filters, tally->began_ns);
    if (code == OK)
        code = count_locations(&tracing, &found);
    free(tracing.asked.items);
    holdings_free(&tracing.in_place);
    holdings_free(&tracing.searched);
    locations_free(&found);
    return code;
}

static status locate_all(void *context, struct map *map)
{
    struct locate_totals *tally = context;
    tally->map = map;
    tally->began_ns = filters_now_ns(tally->proxy->filters);
    tally->bytes = calloc(map_disk_count(map), sizeof *tally->bytes);
    status code = tally->bytes ? proxy_for_each_share(tally->proxy, map, tally->addresses,
                                                      tally->count, locate_share, tally)
                               : error_memory();
    for (uint32_t disk = 0; code == OK && disk < map_disk_count(map); disk++) {
        for (enum locate_step step = 0; step < STEP_COUNT; step++) {
            if (tally->bytes[disk][step]) {
                Pb__LocateBlocksReply__Row *row = ROW_ADD(tally->arena, tally->out, shares);
                row->disk = disk;
                row->step = step;
                row->bytes = tally->bytes[disk][step];
            }
        }
    }
    free((void *)tally->bytes);
    return code;
}

status proxy_locate(struct proxy *proxy, const struct address *addresses, size_t count,
                    struct arena *arena, Pb__LocateBlocksReply *out)
{
    return proxy_with_map(proxy, locate_all,
                          &(struct locate_totals){proxy, addresses, count, arena, .out = out});
}
