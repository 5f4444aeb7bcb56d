#include "storaged/chain/lookup.h"

#include "storaged/chain/lookup_roots.h"

#include <stdlib.h>
#include <string.h>

status lookup_begin(struct lookup *lookup, struct chain *chain, struct view *view)
{
    *lookup = (struct lookup){chain, chain->server, .view = view};
    return index_has_damage(lookup->server->index, chain->prefix, &lookup->any_damage);
}

status lookup_open(struct lookup *lookup, struct chain *chain, bool for_write)
{
    struct view *view;
    *lookup = (struct lookup){0};
    TRY(chain_view(chain, for_write, &view));
    return lookup_begin(lookup, chain, view);
}

status lookup_open_for(struct lookup *lookup, struct chain *chain, Pb__ChainQuery query)
{
    TRY(lookup_open(lookup, chain, query.for_write));
    struct view *whole = lookup->view;
    if (query.n_without) {
        TRY(view_derive(whole, &(struct disk_numbers){query.without, query.n_without, 0}, NULL,
                        NULL, &lookup->view));
        view_release(whole);
    }
    return OK;
}

void lookup_end(struct lookup *lookup)
{
    view_release(lookup->view);
    entry_free(&lookup->entry);
    free(lookup->damages.items);
    free(lookup->dead.items);
    free(lookup->condemned.items);
}

void lookup_as_of(struct lookup *lookup, const struct map *map, uint64_t generation)
{
    bool hides =
        map_gc(map)->phase != PB__PHASE__PHASE_IDLE && generation >= map_gc(map)->hiding_generation;
    lookup->hiding_attempt = hides ? map_gc(map)->condemning_attempt : 0;
    lookup->condemned.count = 0;
    lookup->position = 0;
}

status lookup_for_job(struct lookup *lookup, uint64_t generation)
{
    SCOPED_MAP *map = coordinator_map(lookup->server->coordinator);
    bool is_behind = generation > map_gc(map)->generation;
    lookup_as_of(lookup, map, generation);
    if (is_behind)
        return error_new(ERR_UNAVAILABLE, "a storage server has not heard of the last collection");
    /* A synchrun that only absent disks have may hold the notes that say what is condemned. */
    return lookup->hiding_attempt ? lookup_check_exact(lookup) : OK;
}

status lookup_load_synchrun(struct lookup *lookup, uint64_t position)
{
    const struct server_context *server = lookup->server;
    if (lookup->position == position)
        return OK;
    lookup->position = 0;
    if (lookup->any_damage)
        TRY(index_get_damage(server->index, lookup->chain->prefix, position, &lookup->damages));
    /* The condemned copies are read before the dead ones. Their deaths are recorded before they are
     * forgotten as condemned, so in this order no copy can slip between the two. */
    if (lookup->hiding_attempt)
        TRY(index_get_ranges(server->index, lookup->hiding_attempt, lookup->chain->prefix, position,
                             &lookup->condemned));
    TRY(index_get_deaths(server->index, lookup->chain->prefix, position, &lookup->dead));
    lookup->position = position;
    lookup->holders = view_holders(lookup->view, server->coordinator, position, NULL);
    return OK;
}

bool lookup_has_lost_table(const struct lookup *lookup)
{
    for (size_t i = 0; i < lookup->damages.count; i++)
        if (copy_is_metadata(&lookup->damages.items[i].copy))
            return !(lookup->holders & ~lookup->damages.items[i].components);
    return false;
}

status lookup_fragments(struct lookup *lookup, const struct copy *copy, uint32_t *components)
{
    TRY(lookup_load_synchrun(lookup, copy->position));
    *components = lookup_has_lost_table(lookup) ? 0 : lookup->holders;
    for (size_t i = 0; i < lookup->damages.count; i++)
        if (lookup->damages.items[i].copy.offset == copy->offset)
            *components &= ~lookup->damages.items[i].components;
    return OK;
}

/* Raises `presence` to what this copy gives. */
static status add_to_presence(struct lookup *lookup, const struct copy *copy,
                              struct presence *presence)
{
    enum tail_state tail_state = view_tail_state(lookup->view, copy->position, copy->redundancy);
    if (tail_state == TAIL_CUT)
        return OK;
    uint32_t components;
    TRY(lookup_fragments(lookup, copy, &components));
    if (ranges_cover(&lookup->dead, copy->offset))
        return OK;
    uint8_t state = tail_state == TAIL_UNFINISHED ? PRESENCE_ABSENT : PRESENCE_LOST;
    /* Spans cover a synchrun that the chain has skipped, whether the disk holds it or not. */
    if (tail_state != TAIL_UNFINISHED &&
        count_bits(components) >= lookup->view->width - copy->redundancy)
        state = tail_state == TAIL_KEPT ? PRESENCE_SOUND : PRESENCE_READABLE;
    if (state == PRESENCE_SOUND && ranges_cover(&lookup->condemned, copy->offset))
        state = PRESENCE_CONDEMNED;
    presence->state = MAX(presence->state, state);
    if (state == PRESENCE_SOUND)
        presence->redundancy = MAX(presence->redundancy, copy->redundancy);
    if (!copy->is_delta) {
        presence->whole_state = MAX(presence->whole_state, state);
        if (state == PRESENCE_SOUND)
            presence->whole_redundancy = MAX(presence->whole_redundancy, copy->redundancy);
    } else if (state != PRESENCE_ABSENT && !presence->base.bytes[0]) {
        struct slice base = entry_base(&lookup->entry, copy);
        memcpy(presence->base.bytes, base.data, base.size);
    }
    return OK;
}

status lookup_is_sound(struct lookup *lookup, const struct copy *copy, bool *is_sound)
{
    struct presence presence = {.state = PRESENCE_ABSENT};
    TRY(add_to_presence(lookup, copy, &presence));
    *is_sound = presence.state == PRESENCE_SOUND;
    return OK;
}

status lookup_presence(struct lookup *lookup, const struct address *address, struct presence *out)
{
    *out = (struct presence){.state = PRESENCE_ABSENT};
    TRY(index_get_block(lookup->server->index, address, &lookup->entry));
    out->has_pointers = lookup->entry.pointers.size > 0;
    for (size_t i = 0; i < lookup->entry.copies.count; i++)
        TRY(add_to_presence(lookup, &lookup->entry.copies.items[i], out));
    return OK;
}

status lookup_other_copy(struct lookup *lookup, const struct row *row, unsigned *redundancy)
{
    struct presence presence = {.state = PRESENCE_ABSENT};
    TRY(index_get_block(lookup->server->index, &row->address, &lookup->entry));
    for (size_t i = 0; i < lookup->entry.copies.count; i++)
        if (lookup->entry.copies.items[i].position != row->copy.position)
            TRY(add_to_presence(lookup, &lookup->entry.copies.items[i], &presence));
    *redundancy =
        row->copy.is_delta && slice_compare(address_slice(&presence.base), row->pointers) == 0
            ? presence.redundancy
            : presence.whole_redundancy;
    return OK;
}

status lookup_has_copy(struct lookup *lookup, bool *has_copy)
{
    *has_copy = false;
    for (size_t i = 0; i < lookup->entry.copies.count; i++) {
        const struct copy *copy = &lookup->entry.copies.items[i];
        TRY(lookup_load_synchrun(lookup, copy->position));
        *has_copy |= view_tail_state(lookup->view, copy->position, copy->redundancy) != TAIL_CUT &&
                     !ranges_cover(&lookup->dead, copy->offset);
    }
    return OK;
}

status lookup_widen_deaths(struct lookup *lookup, uint64_t position, struct buffer *metadata,
                           struct ranges *dying)
{
    struct record_header header;
    struct slice table;
    struct row row;
    if (read_metadata(lookup->server, lookup->view, position, metadata, &header, &table) != OK)
        return OK;
    TRY(lookup_load_synchrun(lookup, position));
    for (struct rows rows = rows_of(&header, table); rows_next(&rows, &row);)
        if (!ranges_cover(dying, row.copy.offset) && !ranges_cover(&lookup->dead, row.copy.offset))
            return OK;
    dying->count = 0;
    return ARRAY_PUSH(dying, WHOLE_RANGE);
}

static void prefetch_table(struct lookup *lookup, uint64_t position)
{
    struct location_cache *cache = lookup->chain->set->cache;
    if (!location_cache_wants(cache, lookup->chain->prefix, position))
        return;
    SCOPED_BUFFER metadata = {0};
    struct record_header header;
    struct slice table;
    if (read_metadata(lookup->server, lookup->view, position, &metadata, &header, &table) == OK)
        location_cache_add(cache, rows_of(&header, table));
}

/* The cache may name a weaker copy than the strongest. At worst a block is then sent in vain, since
 * the writer asks the index itself before it stores one. */
static status probe_for_write(struct lookup *lookup, const struct address *address,
                              struct presence *out)
{
    struct copy copy;
    *out = (struct presence){.state = PRESENCE_ABSENT};
    /* The cache does not say whether a block has pointers, but one of so weak a class has none. */
    if (location_cache_get(lookup->chain->set->cache, address, &copy) &&
        2u * copy.redundancy < lookup->view->width)
        TRY(add_to_presence(lookup, &copy, out));
    if (out->state == PRESENCE_SOUND)
        return OK;
    TRY(lookup_presence(lookup, address, out));
    if (out->whole_state == PRESENCE_SOUND)
        prefetch_table(lookup, lookup->entry.copies.items[0].position);
    return OK;
}

status chain_probe(struct chain *chain, Pb__ChainQuery query, const struct address *addresses,
                   size_t count, struct presence *out)
{
    struct lookup lookup;
    bool for_write = query.for_write;
    status code = lookup_open_for(&lookup, chain, query);
    if (code == OK && for_write)
        code = lookup_for_job(&lookup, query.generation);
    for (size_t i = 0; code == OK && i < count; i++)
        code = (for_write ? probe_for_write : lookup_presence)(&lookup, &addresses[i], &out[i]);
    lookup_end(&lookup);
    /* It may be this server that is cut off, so a job should retry and not take the block for
     * lost. */
    for (size_t i = 0; code == OK && for_write && i < count; i++)
        if (out[i].state == PRESENCE_LOST && !chain_is_current_writer(chain))
            code = error_new(ERR_UNAVAILABLE, "a supernode's writer has lost sight of its disks");
    return code;
}

static status add_location(struct lookup *lookup, struct location location, struct locations *out)
{
    if (lookup->position != location.copy.position)
        TRY(index_get_deaths(lookup->server->index, lookup->chain->prefix, location.copy.position,
                             &lookup->dead));
    lookup->position = location.copy.position;
    if (ranges_cover(&lookup->dead, location.copy.offset))
        return OK;
    if (location.copy.is_delta) {
        struct slice base = entry_base(&lookup->entry, &location.copy);
        location.pointers_at = (uint32_t)out->pointers.size;
        location.pointers_size = (uint32_t)base.size;
        buffer_put(&out->pointers, base.data, base.size);
    }
    return ARRAY_PUSH(&out->list, location);
}

static status add_locations(struct lookup *lookup, uint32_t item, struct locations *out)
{
    const struct index_entry *entry = &lookup->entry;
    struct location location = {.item = item,
                                .pointers_at = (uint32_t)out->pointers.size,
                                .pointers_size = (uint32_t)entry->pointers.size};
    buffer_put(&out->pointers, entry->pointers.data, entry->pointers.size);
    for (unsigned deltas = 0; deltas < 2; deltas++) {
        for (size_t i = 0; i < entry->copies.count; i++) {
            location.copy = entry->copies.items[i];
            if (location.copy.is_delta == deltas)
                TRY(add_location(lookup, location, out));
        }
    }
    return buffer_status(&out->pointers);
}

/* Every copy that is not dead is offered, whatever tail recovery has decided about it, because a
 * reader verifies what it gets. */
status chain_locate(struct chain *chain, const struct address *addresses, size_t count,
                    struct locations *out)
{
    struct lookup lookup = {
        chain, .server = chain->server}; /* with no view, which would be costly to load */
    status code = chain->server->has_peers ? chain_catch_up(chain, false, NULL) : OK;
    for (uint32_t i = 0; code == OK && i < count; i++) {
        code = index_get_block(chain->server->index, &addresses[i], &lookup.entry);
        if (code == OK)
            code = add_locations(&lookup, i, out);
    }
    lookup_end(&lookup);
    return code;
}
