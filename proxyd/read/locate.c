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
struct chain_lookup {
    const struct locate_totals *totals;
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

static status survey_once(struct chain_lookup *lookup, uint32_t disk)
{
    struct proxy *proxy = lookup->totals->proxy;
    if (disk_numbers_have(&lookup->asked, disk) ||
        !coordinator_disk_is_in_place(proxy->coordinator, disk))
        return OK;
    TRY(ARRAY_PUSH(&lookup->asked, disk));
    status code = proxy->transport->disk->survey(
        proxy->transport, disk, supernode_prefix(lookup->supernode), 0, &lookup->in_place);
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

static status find_fragment(struct chain_lookup *lookup, uint64_t position, unsigned c,
                            struct fragment_place *out)
{
    struct proxy *proxy = lookup->totals->proxy;
    struct transport *transport = proxy->transport;
    const Pb__Component *component = lookup->supernode->components[c];
    for (uint32_t turn = 0, disk;
         component_next_disk(component, position_term(position), &turn, &disk);) {
        TRY(survey_once(lookup, disk));
        if (find_holder(&lookup->in_place, disk, position, c) != NO_DISK) {
            *out = (struct fragment_place){disk, disk == component_home(component) ? STEP_MAP
                                                                                   : STEP_TRAIL};
            return OK;
        }
    }

    struct record_id record = {supernode_prefix(lookup->supernode), position, (uint8_t)c};
    for (uint32_t disk = 0;
         lookup->supernode->may_overflow && filters_find(proxy->filters, record, &disk); disk++) {
        TRY(survey_once(lookup, disk));
        if (find_holder(&lookup->in_place, disk, position, c) != NO_DISK) {
            *out = (struct fragment_place){disk, STEP_FILTER};
            return OK;
        }
    }

    if (transport->admin->search && !lookup->has_searched)
        TRY(transport->admin->search(transport, supernode_prefix(lookup->supernode),
                                     &lookup->searched));
    lookup->has_searched = true;
    *out =
        (struct fragment_place){find_holder(&lookup->searched, NO_DISK, position, c), STEP_SEARCH};
    if (out->disk >= map_disk_count(lookup->totals->map))
        *out = (struct fragment_place){component_disk_in(component, position_term(position)),
                                       STEP_NONE};
    return OK;
}

static status count_locations(struct chain_lookup *lookup, const struct locations *found)
{
    unsigned width = map_width(lookup->totals->map);
    struct fragment_place places[MAX_WIDTH];
    const struct copy *last_copy = NULL;
    for (size_t i = 0; i < found->list.count; i++) {
        const struct location *location = &found->list.items[i];
        const struct copy *copy = &location->copy;
        if ((i && location[-1].item == location->item) || !copy_is_valid(copy, width))
            continue;
        for (unsigned c = 0; c < width; c++) {
            if (!last_copy || last_copy->position != copy->position)
                TRY(find_fragment(lookup, copy->position, c, &places[c]));
            lookup->totals->bytes[places[c].disk][places[c].step] += slot_size(copy, width);
        }
        last_copy = copy;
    }
    return OK;
}

static status locate_share(void *context, const struct routed_addresses *share)
{
    const struct locate_totals *totals = context;
    struct transport *transport = totals->proxy->transport;
    struct chain_lookup lookup = {totals,
                                  .supernode = map_supernode(totals->map, share->supernode)};
    struct locations found = {0};
    status code =
        transport->chain->locate(transport, share->prefix, share->addresses, share->count, &found);
    if (code == OK && lookup.supernode->may_overflow)
        code = filters_refresh(totals->proxy->filters, totals->began_ns);
    if (code == OK)
        code = count_locations(&lookup, &found);
    free(lookup.asked.items);
    holdings_free(&lookup.in_place);
    holdings_free(&lookup.searched);
    locations_free(&found);
    return code;
}

static status locate_all(void *context, struct map *map)
{
    struct locate_totals *totals = context;
    totals->map = map;
    totals->began_ns = filters_now_ns(totals->proxy->filters);
    totals->bytes = calloc(map_disk_count(map), sizeof *totals->bytes);
    status code = totals->bytes ? proxy_for_each_share(totals->proxy, map, totals->addresses,
                                                       totals->count, locate_share, totals)
                                : error_memory();
    for (uint32_t disk = 0; code == OK && disk < map_disk_count(map); disk++) {
        for (enum locate_step step = 0; step < STEP_COUNT; step++) {
            if (totals->bytes[disk][step]) {
                Pb__LocateBlocksReply__Row *row = ROW_ADD(totals->arena, totals->out, shares);
                row->disk = disk;
                row->step = step;
                row->bytes = totals->bytes[disk][step];
            }
        }
    }
    free((void *)totals->bytes);
    return code;
}

status proxy_locate(struct proxy *proxy, const struct address *addresses, size_t count,
                    struct arena *arena, Pb__LocateBlocksReply *out)
{
    return proxy_with_map(proxy, locate_all,
                          &(struct locate_totals){proxy, addresses, count, arena, .out = out});
}
