#include "storaged/gc/replace_copies.h"

#include "gc/run/collector.h"
#include "storaged/chain/lookup.h"
#include "storaged/chain/readback.h"
#include "storaged/chain/synchrun_writer.h"

#include <stdlib.h>

static status void_counts_in_draft(void *context, struct map *draft)
{
    (void)context;
    if (map_gc(draft)->phase != PB__PHASE__PHASE_IDLE)
        return error_new(ERR_RETRY, "a collection is under way; 'sherd gc' finishes it");
    map_forget_counts(draft);
    return OK;
}

status chain_void_counts(struct chain *chain)
{
    return coordinator_change(chain->server->coordinator, void_counts_in_draft, NULL);
}

struct early_deaths {
    struct slice table;
    uint64_t oldest; /* the lowest position that it names */
};

/* Counts rest on the copies that were counted, so a death outside a run voids them. No count draws
 * its boundary while we keep the chain busy. */
static status mark_dead(struct chain *chain, void *context)
{
    const struct early_deaths *deaths = context;
    SCOPED_MAP *map = coordinator_map(chain->server->coordinator);
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    bool has_counted = !supernode || map_gc(map)->is_counting ||
                       map_gc(map)->phase != PB__PHASE__PHASE_IDLE ||
                       supernode->counted >= deaths->oldest;
    if (has_counted)
        TRY(chain_void_counts(chain));
    return chain_append_table(chain, RECORD_DEATHS, deaths->table);
}

status chain_record_deaths(struct chain *chain, uint64_t position, const struct ranges *dead)
{
    SCOPED_BUFFER table = {0};
    deaths_put(&table, position, dead);
    TRY(buffer_status(&table));
    return chain_run_exclusive(chain, mark_dead,
                               &(struct early_deaths){buffer_slice(&table), position});
}

struct replacement {
    struct lookup lookup;
    uint64_t position; /* of the new copies */
    struct ARRAY_OF(struct copy) old;
    struct ranges ranges;
    struct buffer metadata, table;
};

/* A delta cannot stand for a whole copy, which may be a base, nor for a delta on another base. */
static bool can_replace(const struct index_entry *entry, const struct copy *new,
                        const struct copy *old)
{
    return old->position < new->position && old->redundancy <= new->redundancy &&
           (!new->is_delta ||
            (old->is_delta && slice_compare(entry_base(entry, old), entry_base(entry, new)) == 0));
}

static status list_old_copies(struct replacement *replacement, const struct sealed_block *block)
{
    struct lookup *lookup = &replacement->lookup;
    TRY(index_get_block(lookup->server->index, &block->address, &lookup->entry));
    const struct index_entry *entry = &lookup->entry;
    /* If a request has the same block twice, only one is written, so the index is asked which. */
    const struct copy *written = NULL;
    for (size_t i = 0; i < entry->copies.count; i++)
        if (entry->copies.items[i].position == replacement->position)
            written = &entry->copies.items[i];
    for (size_t i = 0; i < entry->copies.count; i++) {
        const struct copy *copy = &entry->copies.items[i];
        bool is_replaced = replacement->position == UINT64_MAX
                               ? copy->redundancy <= block->redundancy
                               : written && can_replace(entry, written, copy);
        TRY(lookup_load_synchrun(lookup, copy->position));
        if (is_replaced && !ranges_cover(&lookup->dead, copy->offset))
            TRY(ARRAY_PUSH(&replacement->old, *copy));
    }
    return OK;
}

static int by_position(const void *a, const void *b)
{
    return ORDER(((const struct copy *)a)->position, ((const struct copy *)b)->position);
}

static status list_deaths(struct replacement *replacement)
{
    const struct copy *old = replacement->old.items, *end = old + replacement->old.count;
    struct ranges *ranges = &replacement->ranges;
    while (old < end) {
        uint64_t position = old->position;
        for (ranges->count = 0; old < end && old->position == position; old++) {
            uint32_t size = slot_size(old, replacement->lookup.view->width);
            TRY(ARRAY_PUSH(ranges, ((struct range){old->offset, old->offset + size})));
        }
        ranges_normalise(ranges);
        TRY(lookup_widen_deaths(&replacement->lookup, position, &replacement->metadata, ranges));
        deaths_put(&replacement->table, position, ranges);
    }
    return buffer_status(&replacement->table);
}

static status kill_old_copies(struct replacement *replacement, const struct sealed_block *blocks,
                              size_t count)
{
    struct chain *chain = replacement->lookup.chain;
    const struct view *view = replacement->lookup.view;
    uint32_t sound = low_bits(view->width);
    if (replacement->position != UINT64_MAX)
        TRY(readback_synchrun(chain->server, view, replacement->position, &sound));
    if (sound != low_bits(view->width) &&
        view_holders(view, chain->server->coordinator, replacement->position, NULL) !=
            low_bits(view->width))
        return error_new(ERR_RETRY, "a disk has gone away before a new copy was read back from it");
    if (sound != low_bits(view->width))
        return error_new(ERR_IO, "a new copy does not read back, so the old one is kept; "
                                 "'sherd scrub' checks the disks");
    for (size_t i = 0; i < count; i++)
        TRY(list_old_copies(replacement, &blocks[i]));
    if (replacement->old.count == 0)
        return OK;
    array_sort(replacement->old.items, replacement->old.count, sizeof(struct copy), by_position);
    TRY(list_deaths(replacement));
    return chain_run_exclusive(chain, mark_dead,
                               &(struct early_deaths){buffer_slice(&replacement->table),
                                                      replacement->old.items->position});
}

status chain_replace(struct transport *transport, struct prefix prefix, uint64_t generation,
                     const struct sealed_block *blocks, size_t count)
{
    struct chain *chain;
    TRY(chain_of_call(transport, prefix, &chain));
    struct replacement replacement = {0};
    if (count == 0)
        return OK;
    /* These deaths would void the collector's count, which could then never finish. */
    if (collector_is_at_work(chain->server->collector))
        return error_new(ERR_RETRY, "a collection is under way; 'sherd gc' finishes it");
    status code = chain_write_again(chain, generation, blocks, count, &replacement.position);
    /* Only a root is refused so: it was deleted, or its key has gone to other contents. */
    if (code == ERR_EXISTS)
        replacement.position = UINT64_MAX;
    else
        TRY(code);
    code = lookup_open(&replacement.lookup, chain, true);
    if (code == OK)
        code = kill_old_copies(&replacement, blocks, count);
    lookup_end(&replacement.lookup);
    free(replacement.old.items);
    free(replacement.ranges.items);
    buffer_free(&replacement.metadata);
    buffer_free(&replacement.table);
    return code;
}
