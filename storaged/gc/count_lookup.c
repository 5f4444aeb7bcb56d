/* These calls tell the collector about single blocks and roots: their copies and their counts. */
#include "format/block/head.h"
#include "storaged/chain/readback.h"
#include "storaged/gc/gc_handlers.h"

#include <stdlib.h>

enum {
    MAX_NUMBERED_ROOTS = 1 << 16, /* in one reply; the rest wait for a later collection */
    POSITION_SLOTS = 2048
};

/* Copies in the index entry of the block that was looked up last. */
struct copy_list ARRAY_OF(const struct copy *);

/* A block's copies that are not dead, up to the boundary. */
struct block_copies {
    uint64_t boundary;
    struct copy_list alive, condemned;
    struct copy_list superseded; /* the deltas that are alive, if a whole copy has replaced them */
    uint64_t whole_position;     /* of that copy */
    bool is_counted;             /* some copy is, and is alive */
    /* From one block to the next. */
    struct kv_finder blocks, counts;
    uint64_t read_back[POSITION_SLOTS]; /* synchruns that were found sound on the medium */
    uint64_t untouched[POSITION_SLOTS]; /* synchruns with nothing dead or condemned */
};

static void block_copies_free(struct block_copies *found)
{
    free(found->alive.items);
    free(found->condemned.items);
    free(found->superseded.items);
    kv_finder_end(&found->blocks);
    kv_finder_end(&found->counts);
}

static size_t slot_of(uint64_t position)
{
    return (position + 97 * (uint64_t)position_term(position)) % POSITION_SLOTS;
}

static status find_copy_state(struct lookup *lookup, struct block_copies *found,
                              const struct copy *copy, bool *is_dead, bool *is_condemned)
{
    uint64_t *slot = &found->untouched[slot_of(copy->position)];
    *is_dead = *is_condemned = false;
    if (*slot == copy->position)
        return OK;
    TRY(lookup_load_synchrun(lookup, copy->position));
    *is_dead = ranges_cover(&lookup->dead, copy->offset);
    *is_condemned = ranges_cover(&lookup->condemned, copy->offset);
    if (lookup->dead.count + lookup->condemned.count == 0)
        *slot = copy->position;
    return OK;
}

/* Whether the block in hand has deltas, and a sound whole copy that is as strong as any of them. */
static status find_superseded(struct gc_context *gc, struct block_copies *found,
                              bool *are_superseded)
{
    const struct index_entry *entry = &gc->lookup.entry;
    unsigned strongest = 0;
    *are_superseded = false;
    for (size_t i = 0; i < entry->copies.count; i++)
        if (entry->copies.items[i].is_delta)
            strongest = MAX(strongest, entry->copies.items[i].redundancy);
    for (size_t i = 0; strongest && !*are_superseded && i < entry->copies.count; i++) {
        const struct copy *copy = &entry->copies.items[i];
        found->whole_position = copy->position;
        if (!copy->is_delta && copy->redundancy >= strongest && copy->position <= found->boundary)
            TRY(lookup_is_sound(&gc->lookup, copy, are_superseded));
    }
    return OK;
}

static status find_block_copies(struct gc_context *gc, const struct address *address,
                                struct block_copies *found)
{
    struct lookup *lookup = &gc->lookup;
    found->alive.count = found->condemned.count = found->superseded.count = 0;
    found->is_counted = false;
    bool are_superseded;
    TRY(index_find_block(gc->server->index, &found->blocks, address, &lookup->entry));
    TRY(find_superseded(gc, found, &are_superseded));
    for (size_t i = 0; i < lookup->entry.copies.count; i++) {
        const struct copy *copy = &lookup->entry.copies.items[i];
        bool is_dead, is_condemned;
        TRY(find_copy_state(lookup, found, copy, &is_dead, &is_condemned));
        if (copy->position > found->boundary || is_dead)
            continue;
        bool is_superseded = are_superseded && copy->is_delta;
        /* A delta that a whole copy has replaced is not to be revived. */
        if (!is_condemned || !is_superseded)
            TRY(ARRAY_PUSH(is_condemned ? &found->condemned : &found->alive, copy));
        if (!is_condemned && is_superseded)
            TRY(ARRAY_PUSH(&found->superseded, copy));
        found->is_counted |= !is_condemned && copy->position <= gc->supernode->counted;
    }
    return OK;
}

static void describe_copy(struct gc_context *gc, const struct address *address,
                          const struct copy *copy, Pb__CountedCopy *out)
{
    const struct index_entry *entry = &gc->lookup.entry;
    unsigned width = gc->lookup.view->width;
    uint32_t slot = slot_size(copy, width);
    struct slice base = entry_base(entry, copy);
    out->position = copy->position;
    out->from = copy->offset;
    out->to = copy->offset + slot;
    out->bytes = (slot + address_size(address) + 5 + entry->pointers.size + base.size) * width;
    out->delta_base = arena_bytes(gc->arena, base);
}

struct root_copy_search {
    struct gc_context *gc;
    struct slice key; /* or the start of the keys */
    struct block_copies found;
};

static status list_numbered_root(void *context, struct slice key, struct slice addresses,
                                 bool *stop)
{
    struct root_copy_search *search = context;
    struct gc_context *gc = search->gc;
    Pb__ListNumberedRootsReply *reply = gc->reply;
    struct numbered_root root;
    *stop = false;
    if (!numbered_root_of(key, &root) || (!root.is_head && reply->n_keys >= MAX_NUMBERED_ROOTS) ||
        !prefix_covers(gc->chain->prefix, route_of_key(key)))
        return OK;
    for (struct cursor in = cursor_over(addresses); in.left && !in.failed;) {
        struct address address;
        address_take(&in, &address);
        TRY(find_block_copies(gc, &address, &search->found));
        if (search->found.alive.count) {
            ProtobufCBinaryData copied = arena_bytes(gc->arena, key);
            VALUE_ADD(gc->arena, reply, keys, copied);
            break;
        }
    }
    return OK;
}

static status list_copies_of_root(void *context, struct slice key, struct slice addresses,
                                  bool *stop)
{
    struct root_copy_search *search = context;
    struct gc_context *gc = search->gc;
    Pb__FindRootCopiesReply *reply = gc->reply;
    const struct copy_list *alive = &search->found.alive;
    *stop = true;
    if (slice_compare(key, search->key) != 0)
        return OK;
    for (struct cursor in = cursor_over(addresses); in.left && !in.failed;) {
        struct address address;
        address_take(&in, &address);
        TRY(find_block_copies(gc, &address, &search->found));
        if (alive->count == 0)
            continue;
        Pb__RootCopies *root = ROW_ADD(gc->arena, reply, roots);
        root->address = arena_bytes(gc->arena, address_slice(&address));
        root->pointers = arena_bytes(gc->arena, gc->lookup.entry.pointers);
        for (size_t i = 0; i < alive->count; i++)
            describe_copy(gc, &address, alive->items[i], ROW_ADD(gc->arena, root, copies));
    }
    return OK;
}

static status search_roots(struct gc_context *gc, uint64_t boundary, struct slice prefix,
                           root_visit visit)
{
    struct root_copy_search search = {gc, prefix, {.boundary = boundary}};
    TRY(root_key_check(prefix));
    lookup_as_of(&gc->lookup, gc->map, UINT64_MAX);
    status code = index_walk_roots(gc->server->index, prefix, prefix, visit, &search);
    block_copies_free(&search.found);
    return code;
}

status gc_list_numbered_roots(struct gc_context *gc)
{
    const Pb__ListNumberedRootsRequest *request = gc->request;
    for (enum numbered_kind kind = 0; kind < NUMBERED_KINDS; kind++) {
        struct numbered_key start = numbered_name(kind, NULL);
        TRY(search_roots(gc, request->boundary, numbered_key_slice(&start), list_numbered_root));
    }
    return OK;
}

status gc_find_root_copies(struct gc_context *gc)
{
    const Pb__FindRootCopiesRequest *request = gc->request;
    return search_roots(gc, request->boundary, slice_of_field(request->key), list_copies_of_root);
}

/* A block's deltas are dropped only once its whole copy has been read back (invariant 6). */
static status read_whole_copy(struct gc_context *gc, struct block_copies *found, bool *is_sound)
{
    uint64_t *slot = &found->read_back[slot_of(found->whole_position)];
    const struct view *view = gc->lookup.view;
    uint32_t sound = 0;
    if (*slot != found->whole_position) {
        TRY(readback_synchrun(gc->server, view, found->whole_position, &sound));
        if (sound == view_holders(view, gc->server->coordinator, found->whole_position, NULL))
            *slot = found->whole_position;
    }
    *is_sound = *slot == found->whole_position;
    return OK;
}

static status find_count(struct gc_context *gc, size_t index, struct block_copies *found,
                         struct buffer *scratch, Pb__BlockCount *out)
{
    const Pb__FindCountsRequest *request = gc->request;
    struct address address;
    uint64_t noted;
    TRY(address_from_field(request->addresses[index], &address));
    TRY(find_block_copies(gc, &address, found));
    TRY(index_find_count(gc->server->index, &found->counts, &address, gc->map,
                         gc->supernode->counts_floor, scratch, &noted));
    uint64_t count = noted ? noted - 1 : found->is_counted;
    bool is_used = count + (uint64_t)request->changes[index] != 0;
    bool supersedes =
        request->detail == PB__COUNT_DETAIL__IF_UNUSED && is_used && found->superseded.count;
    if (supersedes && gc->attempt_id)
        TRY(read_whole_copy(gc, found, &supersedes));
    out->count = count;
    out->is_noted = noted != 0;
    out->is_alive = found->alive.count != 0;
    out->are_superseded = supersedes;

    const struct copy_list *copies = supersedes ? &found->superseded : NULL;
    if (request->detail == PB__COUNT_DETAIL__IF_REVIVED && is_used)
        copies = &found->condemned;
    if (request->detail == PB__COUNT_DETAIL__ALWAYS ||
        (request->detail == PB__COUNT_DETAIL__IF_UNUSED && !is_used))
        copies = &found->alive;
    if (!copies || copies->count == 0)
        return OK;
    out->pointers = arena_bytes(gc->arena, gc->lookup.entry.pointers);
    for (size_t i = 0; i < copies->count; i++)
        describe_copy(gc, &address, copies->items[i], ROW_ADD(gc->arena, out, copies));
    return OK;
}

status gc_find_counts(struct gc_context *gc)
{
    const Pb__FindCountsRequest *request = gc->request;
    Pb__FindCountsReply *reply = gc->reply;
    if (request->n_changes != request->n_addresses)
        return error_new(ERR_INVALID, "a list of addresses is malformed");
    struct block_copies found = {.boundary = request->boundary};
    SCOPED_BUFFER scratch = {0};
    size_t page_end = gc->arena->total_bytes + PAGE_BYTES;
    status code = OK;
    lookup_as_of(&gc->lookup, gc->map, UINT64_MAX);
    for (size_t i = 0; code == OK && i < request->n_addresses && gc->arena->total_bytes < page_end;
         i++)
        code = find_count(gc, i, &found, &scratch, ROW_ADD(gc->arena, reply, counts));
    block_copies_free(&found);
    return code;
}
