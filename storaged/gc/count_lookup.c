/* What a chain tells a count about single blocks and roots: their copies and their counts. */
#include "storaged/gc/deletion.h"

#include "format/block/checkpoint.h"
#include "gc/count/count_source.h"
#include "storaged/chain/readback.h"

enum {
    POSITION_SLOTS = 2048
};

/* A block's copies that are not dead, up to the boundary. */
struct root_copies {
    struct buffer alive, condemned; /* as gc_copy_put lists them */
    struct buffer outdone;   /* the deltas that are alive, if a whole copy has replaced them */
    uint64_t whole_position; /* of that copy */
    bool is_counted;         /* some copy is, and is alive */
    /* From one block to the next. */
    struct kv_finder blocks, counts;
    uint64_t read_back[POSITION_SLOTS]; /* synchruns that were found sound on the medium */
    uint64_t untouched[POSITION_SLOTS]; /* synchruns with nothing dead or condemned */
};

static void root_copies_free(struct root_copies *found)
{
    buffer_free(&found->alive);
    buffer_free(&found->condemned);
    buffer_free(&found->outdone);
    kv_finder_end(&found->blocks);
    kv_finder_end(&found->counts);
}

static size_t slot_of(uint64_t position)
{
    return (position + 97 * (uint64_t)position_term(position)) % POSITION_SLOTS;
}

static status find_fate(struct lookup *lookup, struct root_copies *found, const struct copy *copy,
                        bool *is_dead, bool *is_condemned)
{
    uint64_t *slot = &found->untouched[slot_of(copy->position)];
    *is_dead = *is_condemned = false;
    if (*slot == copy->position)
        return OK;
    TRY(lookup_turn_to(lookup, copy->position));
    *is_dead = ranges_cover(&lookup->dead, copy->offset);
    *is_condemned = ranges_cover(&lookup->condemned, copy->offset);
    if (lookup->dead.count + lookup->condemned.count == 0)
        *slot = copy->position;
    return OK;
}

/* Whether the block in hand has deltas, and a sound whole copy that is as strong as any of them. */
static status find_outdone(struct gc_context *gc, struct root_copies *found, bool *are_outdone)
{
    const struct index_entry *entry = &gc->lookup.entry;
    unsigned strongest = 0;
    *are_outdone = false;
    for (size_t i = 0; i < entry->copies.count; i++)
        if (entry->copies.items[i].is_delta)
            strongest = MAX(strongest, entry->copies.items[i].redundancy);
    for (size_t i = 0; strongest && !*are_outdone && i < entry->copies.count; i++) {
        const struct copy *copy = &entry->copies.items[i];
        found->whole_position = copy->position;
        if (!copy->is_delta && copy->redundancy >= strongest &&
            copy->position <= gc->question->until)
            TRY(lookup_is_sound(&gc->lookup, copy, are_outdone));
    }
    return OK;
}

static status find_root_copies(struct gc_context *gc, const struct address *address,
                               struct root_copies *found)
{
    struct lookup *lookup = &gc->lookup;
    unsigned width = lookup->view->width;
    buffer_clear(&found->alive);
    buffer_clear(&found->condemned);
    buffer_clear(&found->outdone);
    found->is_counted = false;
    bool are_outdone;
    TRY(index_find_block(gc->server->index, &found->blocks, address, &lookup->entry));
    TRY(find_outdone(gc, found, &are_outdone));
    for (size_t i = 0; i < lookup->entry.copies.count; i++) {
        const struct copy *copy = &lookup->entry.copies.items[i];
        bool is_dead, is_condemned;
        TRY(find_fate(lookup, found, copy, &is_dead, &is_condemned));
        if (copy->position > gc->question->until || is_dead)
            continue;
        uint32_t slot = slot_size(copy, width);
        struct slice base = entry_base(&lookup->entry, copy);
        uint64_t bytes =
            (slot + address_size(address) + 5 + lookup->entry.pointers.size + base.size) * width;
        struct gc_copy listed = {copy->position, copy->offset, copy->offset + slot, bytes, base};
        bool is_outdone = are_outdone && copy->is_delta;
        /* One that is outdone is not to be revived. */
        if (!is_condemned || !is_outdone)
            gc_copy_put(is_condemned ? &found->condemned : &found->alive, &listed);
        if (!is_condemned && is_outdone)
            gc_copy_put(&found->outdone, &listed);
        found->is_counted |= !is_condemned && copy->position <= gc->supernode->counted;
    }
    TRY(buffer_status(&found->alive));
    TRY(buffer_status(&found->outdone));
    return buffer_status(&found->condemned);
}

static void put_detail(struct gc_context *gc, const struct buffer *copies)
{
    buffer_put_sized(gc->out, gc->lookup.entry.pointers.data, gc->lookup.entry.pointers.size);
    buffer_put_sized(gc->out, copies->data, copies->size);
}

struct root_copy_search {
    struct gc_context *gc;
    struct root_copies found;
};

static status list_copies_of_root(void *context, struct slice key, struct slice addresses,
                                  bool *stop)
{
    struct root_copy_search *search = context;
    struct gc_context *gc = search->gc;
    bool wants_keys = gc->question->kind == GC_CALL_CHECKPOINTS;
    *stop = !wants_keys;
    if (wants_keys ? key.size != CHECKPOINT_KEY_BYTES ||
                         !prefix_covers(gc->chain->prefix, route_of_key(key))
                   : slice_compare(key, gc->question->rows) != 0)
        return OK;
    for (struct cursor in = cursor_over(addresses); in.left && !in.failed;) {
        struct address address;
        address_take(&in, &address);
        TRY(find_root_copies(gc, &address, &search->found));
        if (search->found.alive.size == 0)
            continue;
        if (wants_keys) {
            buffer_put(gc->out, key.data, key.size);
            break;
        }
        address_put(gc->out, &address);
        put_detail(gc, &search->found.alive);
    }
    return OK;
}

static status search_roots(struct gc_context *gc, struct slice prefix)
{
    struct root_copy_search search = {.gc = gc};
    TRY(root_key_check(prefix));
    lookup_as_of(&gc->lookup, gc->map, UINT64_MAX);
    status code = index_walk_roots(gc->server->index, prefix, prefix, list_copies_of_root, &search);
    root_copies_free(&search.found);
    return code;
}

status serve_gc_checkpoints(struct gc_context *gc)
{
    return search_roots(gc, CHECKPOINT_KEY_PREFIX);
}

status serve_gc_root(struct gc_context *gc)
{
    return search_roots(gc, gc->question->rows);
}

/* Its deltas are dropped only on the word of the medium. */
static status read_whole_copy(struct gc_context *gc, struct root_copies *found, bool *is_sound)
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

static status inquire(struct gc_context *gc, struct cursor *in, struct root_copies *found,
                      struct buffer *scratch)
{
    struct address address;
    uint64_t noted;
    address_take(in, &address);
    int64_t change = (int64_t)cursor_u64(in);
    if (in->failed)
        return error_new(ERR_INVALID, "a list of addresses is malformed");
    TRY(find_root_copies(gc, &address, found));
    TRY(index_find_count(gc->server->index, &found->counts, &address, gc->map,
                         gc->supernode->counts_floor, scratch, &noted));
    uint64_t count = noted ? noted - 1 : found->is_counted;
    bool is_used = count + (uint64_t)change != 0;
    enum inquiry_detail wanted = gc->question->option;
    const struct buffer *copies = wanted == DETAIL_IF_REVIVED ? &found->condemned : &found->alive;
    bool has_detail = copies->size && (wanted == DETAIL_ALWAYS ||
                                       wanted == (is_used ? DETAIL_IF_REVIVED : DETAIL_IF_UNUSED));
    bool thins = wanted == DETAIL_IF_UNUSED && is_used && found->outdone.size;
    if (thins && gc->question->attempt_id)
        TRY(read_whole_copy(gc, found, &thins));
    buffer_put_varint(gc->out, count);
    buffer_put_u8(gc->out,
                  (uint8_t)((noted ? FACT_NOTED : 0) | (found->alive.size ? FACT_ALIVE : 0) |
                            (has_detail ? FACT_DETAIL : 0) |
                            (thins ? FACT_DETAIL | FACT_OUTDONE : 0)));
    if (has_detail || thins)
        put_detail(gc, thins ? &found->outdone : copies);
    return OK;
}

status serve_gc_counts(struct gc_context *gc)
{
    struct root_copies found = {0};
    struct buffer scratch = {0};
    status code = OK;
    lookup_as_of(&gc->lookup, gc->map, UINT64_MAX);
    for (struct cursor in = cursor_over(gc->question->rows);
         code == OK && in.left && gc->out->size < PAGE_BYTES;)
        code = inquire(gc, &in, &found, &scratch);
    root_copies_free(&found);
    buffer_free(&scratch);
    return code;
}
