/* What a chain tells a count about single blocks and roots: their copies and their counts. */
#include "storaged/gc/deletion.h"

#include "format/block/checkpoint.h"
#include "gc/count/survey.h"
#include "storaged/chain/readback.h"

enum {
    POSITION_SLOTS = 2048
};

/* A block's copies that are not dead, up to the boundary. */
struct stock {
    struct buffer alive, condemned; /* as gc_copy_put lists them */
    struct buffer outdone;   /* the deltas that are alive, if a whole copy has replaced them */
    uint64_t whole_position; /* of that copy */
    bool is_counted;         /* some copy is, and is alive */
    /* From one block to the next. */
    struct kv_finder blocks, counts;
    uint64_t read_back[POSITION_SLOTS]; /* synchruns that were found sound on the medium */
    uint64_t untouched[POSITION_SLOTS]; /* synchruns with nothing dead or condemned */
};

static void stock_free(struct stock *stock)
{
    buffer_free(&stock->alive);
    buffer_free(&stock->condemned);
    buffer_free(&stock->outdone);
    kv_finder_end(&stock->blocks);
    kv_finder_end(&stock->counts);
}

static size_t slot_of(uint64_t position)
{
    return (position + 97 * (uint64_t)position_term(position)) % POSITION_SLOTS;
}

static status find_fate(struct lookup *lookup, struct stock *stock, const struct copy *copy,
                        bool *is_dead, bool *is_condemned)
{
    uint64_t *slot = &stock->untouched[slot_of(copy->position)];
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
static status find_outdone(struct sitting *sitting, struct stock *stock, bool *are_outdone)
{
    const struct entry *entry = &sitting->lookup.entry;
    unsigned strongest = 0;
    *are_outdone = false;
    for (size_t i = 0; i < entry->copies.count; i++)
        if (entry->copies.items[i].is_delta)
            strongest = MAX(strongest, entry->copies.items[i].redundancy);
    for (size_t i = 0; strongest && !*are_outdone && i < entry->copies.count; i++) {
        const struct copy *copy = &entry->copies.items[i];
        stock->whole_position = copy->position;
        if (!copy->is_delta && copy->redundancy >= strongest &&
            copy->position <= sitting->question->until)
            TRY(lookup_is_sound(&sitting->lookup, copy, are_outdone));
    }
    return OK;
}

static status take_stock(struct sitting *sitting, const struct address *address,
                         struct stock *stock)
{
    struct lookup *lookup = &sitting->lookup;
    unsigned width = lookup->view->width;
    buffer_clear(&stock->alive);
    buffer_clear(&stock->condemned);
    buffer_clear(&stock->outdone);
    stock->is_counted = false;
    bool are_outdone;
    TRY(index_find_block(sitting->around->index, &stock->blocks, address, &lookup->entry));
    TRY(find_outdone(sitting, stock, &are_outdone));
    for (size_t i = 0; i < lookup->entry.copies.count; i++) {
        const struct copy *copy = &lookup->entry.copies.items[i];
        bool is_dead, is_condemned;
        TRY(find_fate(lookup, stock, copy, &is_dead, &is_condemned));
        if (copy->position > sitting->question->until || is_dead)
            continue;
        uint32_t slot = slot_size(copy, width);
        struct slice base = entry_base(&lookup->entry, copy);
        uint64_t bytes =
            (slot + address_size(address) + 5 + lookup->entry.pointers.size + base.size) * width;
        struct gc_copy listed = {copy->position, copy->offset, copy->offset + slot, bytes, base};
        bool is_outdone = are_outdone && copy->is_delta;
        /* One that is outdone is not to be revived. */
        if (!is_condemned || !is_outdone)
            gc_copy_put(is_condemned ? &stock->condemned : &stock->alive, &listed);
        if (!is_condemned && is_outdone)
            gc_copy_put(&stock->outdone, &listed);
        stock->is_counted |= !is_condemned && copy->position <= sitting->supernode->counted;
    }
    TRY(buffer_status(&stock->alive));
    TRY(buffer_status(&stock->outdone));
    return buffer_status(&stock->condemned);
}

static void put_detail(struct sitting *sitting, const struct buffer *copies)
{
    buffer_put_sized(sitting->out, sitting->lookup.entry.pointers.data,
                     sitting->lookup.entry.pointers.size);
    buffer_put_sized(sitting->out, copies->data, copies->size);
}

struct root_search {
    struct sitting *sitting;
    struct stock stock;
};

static status list_copies_of_root(void *context, struct slice key, struct slice addresses,
                                  bool *stop)
{
    struct root_search *search = context;
    struct sitting *sitting = search->sitting;
    bool wants_keys = sitting->question->kind == CONSULT_CHECKPOINTS;
    *stop = !wants_keys;
    if (wants_keys ? key.size != CHECKPOINT_KEY_BYTES ||
                         !prefix_covers(sitting->chain->prefix, route_of_key(key))
                   : slice_compare(key, sitting->question->rows) != 0)
        return OK;
    for (struct cursor in = cursor_over(addresses); in.left && !in.failed;) {
        struct address address;
        address_take(&in, &address);
        TRY(take_stock(sitting, &address, &search->stock));
        if (search->stock.alive.size == 0)
            continue;
        if (wants_keys) {
            buffer_put(sitting->out, key.data, key.size);
            break;
        }
        address_put(sitting->out, &address);
        put_detail(sitting, &search->stock.alive);
    }
    return OK;
}

static status search_roots(struct sitting *sitting, struct slice prefix)
{
    struct root_search search = {.sitting = sitting};
    TRY(root_key_check(prefix));
    lookup_as_of(&sitting->lookup, sitting->map, UINT64_MAX);
    status code =
        index_walk_roots(sitting->around->index, prefix, prefix, list_copies_of_root, &search);
    stock_free(&search.stock);
    return code;
}

status consult_checkpoints(struct sitting *sitting)
{
    return search_roots(sitting, CHECKPOINT_KEY_PREFIX);
}

status consult_root(struct sitting *sitting)
{
    return search_roots(sitting, sitting->question->rows);
}

/* Its deltas are dropped only on the word of the medium. */
static status read_whole_copy(struct sitting *sitting, struct stock *stock, bool *is_sound)
{
    uint64_t *slot = &stock->read_back[slot_of(stock->whole_position)];
    const struct view *view = sitting->lookup.view;
    uint32_t sound = 0;
    if (*slot != stock->whole_position) {
        TRY(readback_synchrun(sitting->around, view, stock->whole_position, &sound));
        if (sound == view_holders(view, sitting->around->coordinator, stock->whole_position, NULL))
            *slot = stock->whole_position;
    }
    *is_sound = *slot == stock->whole_position;
    return OK;
}

static status inquire(struct sitting *sitting, struct cursor *in, struct stock *stock,
                      struct buffer *scratch)
{
    struct address address;
    uint64_t noted;
    address_take(in, &address);
    int64_t change = (int64_t)cursor_u64(in);
    if (in->failed)
        return error_new(ERR_INVALID, "a list of addresses is malformed");
    TRY(take_stock(sitting, &address, stock));
    TRY(index_find_count(sitting->around->index, &stock->counts, &address, sitting->map,
                         sitting->supernode->counts_floor, scratch, &noted));
    uint64_t count = noted ? noted - 1 : stock->is_counted;
    bool is_used = count + (uint64_t)change != 0;
    enum inquiry_detail wanted = sitting->question->option;
    const struct buffer *copies = wanted == DETAIL_IF_REVIVED ? &stock->condemned : &stock->alive;
    bool has_detail = copies->size && (wanted == DETAIL_ALWAYS ||
                                       wanted == (is_used ? DETAIL_IF_REVIVED : DETAIL_IF_UNUSED));
    bool thins = wanted == DETAIL_IF_UNUSED && is_used && stock->outdone.size;
    if (thins && sitting->question->stamp)
        TRY(read_whole_copy(sitting, stock, &thins));
    buffer_put_varint(sitting->out, count);
    buffer_put_u8(sitting->out,
                  (uint8_t)((noted ? FACT_NOTED : 0) | (stock->alive.size ? FACT_ALIVE : 0) |
                            (has_detail ? FACT_DETAIL : 0) |
                            (thins ? FACT_DETAIL | FACT_OUTDONE : 0)));
    if (has_detail || thins)
        put_detail(sitting, thins ? &stock->outdone : copies);
    return OK;
}

status consult_inquire(struct sitting *sitting)
{
    struct stock stock = {0};
    struct buffer scratch = {0};
    status code = OK;
    lookup_as_of(&sitting->lookup, sitting->map, UINT64_MAX);
    for (struct cursor in = cursor_over(sitting->question->rows);
         code == OK && in.left && sitting->out->size < PAGE_BYTES;)
        code = inquire(sitting, &in, &stock, &scratch);
    stock_free(&stock);
    buffer_free(&scratch);
    return code;
}
