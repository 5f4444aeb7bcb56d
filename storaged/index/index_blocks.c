/* These tables of the index hold the copies of each block, the roots, and known damage. */
#include "storaged/index/index_private.h"

#include <stdlib.h>

static struct slice key_of_block(struct index_key *key, const struct address *address)
{
    return key_start(key, TABLE_BLOCKS, (struct slice){address->bytes, address_size(address)});
}

static status take_valid_copy(const struct index *index, struct cursor *in, struct copy *copy)
{
    copy_take(in, copy);
    return in->failed || !copy_is_valid(copy, index->width) ? index_malformed() : OK;
}

static struct slice take_base(struct cursor *in, const struct copy *copy)
{
    return copy->is_delta ? cursor_sized(in) : (struct slice){0};
}

static void put_copy(struct buffer *value, const struct copy *copy, struct slice base)
{
    copy_put(value, copy);
    if (copy->is_delta)
        buffer_put_sized(value, base.data, base.size);
}

struct slice entry_base(const struct index_entry *entry, const struct copy *copy)
{
    struct cursor in = cursor_over(buffer_slice(&entry->bytes));
    for ((void)cursor_sized(&in); copy->is_delta && in.left && !in.failed;) {
        struct copy known;
        copy_take(&in, &known);
        struct slice base = take_base(&in, &known);
        if (known.position == copy->position)
            return base;
    }
    return (struct slice){0};
}

static int newest_first(const void *a, const void *b)
{
    return ORDER(((const struct copy *)b)->position, ((const struct copy *)a)->position);
}

void entry_free(struct index_entry *entry)
{
    buffer_free(&entry->bytes);
    free(entry->copies.items);
}

static status decode_entry(const struct index *index, const struct address *address, bool found,
                           struct index_entry *entry)
{
    entry->copies.count = 0;
    entry->pointers = (struct slice){0};
    if (!found)
        return OK;
    struct cursor in = cursor_over(buffer_slice(&entry->bytes));
    entry->pointers = cursor_sized(&in);
    do {
        struct copy copy;
        TRY(take_valid_copy(index, &in, &copy));
        if (copy.is_delta && !base_is_valid(address, take_base(&in, &copy)))
            return index_malformed();
        TRY(ARRAY_PUSH(&entry->copies, copy));
    } while (in.left);
    array_sort(entry->copies.items, entry->copies.count, sizeof(struct copy), newest_first);
    return OK;
}

status index_get_block(struct index *index, const struct address *address,
                       struct index_entry *entry)
{
    struct index_key key;
    bool found;
    TRY(kv_get(index->kv, key_of_block(&key, address), &entry->bytes, &found));
    return decode_entry(index, address, found, entry);
}

status index_find_block(struct index *index, struct kv_finder *finder,
                        const struct address *address, struct index_entry *entry)
{
    struct index_key key;
    bool found;
    finder->cursor.kv = index->kv;
    TRY(kv_find(finder, key_of_block(&key, address), &entry->bytes, &found));
    return decode_entry(index, address, found, entry);
}

static status take_block(const struct index *index, const struct kv_cursor *at,
                         struct address *address, struct index_entry *entry)
{
    struct cursor in = cursor_over((struct slice){at->key.data + 1, at->key.size - 1});
    address_take(&in, address);
    buffer_clear(&entry->bytes);
    buffer_put(&entry->bytes, at->value.data, at->value.size);
    TRY(in.failed ? index_malformed() : buffer_status(&entry->bytes));
    return decode_entry(index, address, true, entry);
}

status index_walk_blocks(struct index *index, const struct address *from, block_visit visit,
                         void *context)
{
    struct index_key key;
    struct index_entry entry = {0};
    struct kv_cursor at = kv_scan(index->kv, key_of_block(&key, from), 2);
    for (struct address address; kv_next(&at);)
        if ((at.code = take_block(index, &at, &address, &entry)) == OK)
            at.code = visit(context, &address, &entry, &at.stop);
    entry_free(&entry);
    return kv_cursor_end(&at);
}

status index_has_blocks(struct index *index, uint8_t kind, bool *any)
{
    struct index_key key;
    return index_has_any(index, key_start(&key, TABLE_BLOCKS, (struct slice){&kind, 1}), any);
}

static status add_copy(struct index *index, struct kv_batch *batch, struct buffer *value,
                       const struct row *row)
{
    struct index_key key;
    struct slice name = key_of_block(&key, &row->address);
    bool found;
    TRY(kv_get(index->kv, name, value, &found));
    if (!found)
        buffer_put_sized(value, row->pointers.data, row->copy.is_delta ? 0 : row->pointers.size);
    /* The synchrun may have been entered under another prefix. */
    struct cursor in = cursor_over(buffer_slice(value));
    for ((void)cursor_sized(&in); in.left && !in.failed;) {
        struct copy known;
        copy_take(&in, &known);
        (void)take_base(&in, &known);
        if (known.position == row->copy.position)
            return OK;
    }
    put_copy(value, &row->copy, row->pointers);
    TRY(buffer_status(value));
    kv_batch_put(batch, name, buffer_slice(value));
    return OK;
}

static status add_root(struct index *index, struct kv_batch *batch, struct buffer *value,
                       const struct row *row)
{
    struct index_key key;
    struct slice name = key_start(&key, TABLE_ROOTS, row->key);
    TRY(kv_get(index->kv, name, value, NULL));
    for (struct cursor in = cursor_over(buffer_slice(value)); in.left && !in.failed;) {
        struct address known;
        address_take(&in, &known);
        if (address_equal(&known, &row->address))
            return OK;
    }
    address_put(value, &row->address);
    TRY(buffer_status(value));
    kv_batch_put(batch, name, buffer_slice(value));
    return OK;
}

status index_add_rows(struct index *index, struct kv_batch *batch,
                      const struct record_header *header, struct slice table)
{
    SCOPED_BUFFER value = {0};
    struct rows rows = rows_of(header, table);
    struct row row;
    status code = OK;
    while (code == OK && rows_next(&rows, &row)) {
        code = add_copy(index, batch, &value, &row);
        if (code == OK && address_is_root(&row.address))
            code = add_root(index, batch, &value, &row);
    }
    return code;
}

static status forget_row(struct index *index, struct kv_batch *batch, struct index_entry *entry,
                         struct buffer *value, const struct row *row)
{
    struct index_key key;
    TRY(index_get_block(index, &row->address, entry));
    buffer_clear(value);
    buffer_put_sized(value, entry->pointers.data, entry->pointers.size);
    size_t kept = 0;
    for (size_t i = 0; i < entry->copies.count; i++) {
        if (entry->copies.items[i].position != row->copy.position) {
            put_copy(value, &entry->copies.items[i], entry_base(entry, &entry->copies.items[i]));
            kept++;
        }
    }
    TRY(buffer_status(value));
    if (kept == entry->copies.count)
        return OK;
    if (kept) {
        kv_batch_put(batch, key_of_block(&key, &row->address), buffer_slice(value));
        return OK;
    }
    kv_batch_delete(batch, key_of_block(&key, &row->address));
    if (!address_is_root(&row->address))
        return OK;
    TRY(kv_get(index->kv, key_start(&key, TABLE_ROOTS, row->key), value, NULL));
    if (slice_compare(buffer_slice(value), address_slice(&row->address)) == 0)
        kv_batch_delete(batch, key_start(&key, TABLE_ROOTS, row->key));
    return OK;
}

status index_forget_rows(struct index *index, struct rows rows, struct prefix prefix,
                         const struct ranges *dead)
{
    struct index_entry entry = {0};
    SCOPED_BUFFER value = {0};
    struct kv_batch *batch = kv_batch_new();
    status code = OK;
    monitor_lock(index->writing);
    for (struct row row; code == OK && rows_next(&rows, &row);)
        if (ranges_cover(dead, row.copy.offset) && prefix_covers(prefix, row_route(&row)))
            code = forget_row(index, batch, &entry, &value, &row);
    code = kv_commit(index->kv, batch, code);
    monitor_unlock(index->writing);
    entry_free(&entry);
    return code;
}

status index_walk_roots(struct index *index, struct slice start, struct slice prefix,
                        root_visit visit, void *context)
{
    if (slice_compare(start, prefix) < 0)
        start = prefix;
    if (!slice_starts_with(start, prefix))
        return OK;
    struct index_key key;
    struct kv_cursor at = kv_scan(index->kv, key_start(&key, TABLE_ROOTS, start), 1 + prefix.size);
    while (kv_next(&at))
        at.code =
            visit(context, (struct slice){at.key.data + 1, at.key.size - 1}, at.value, &at.stop);
    return kv_cursor_end(&at);
}

static struct slice key_of_damage(struct index_key *key, struct prefix prefix,
                                  const struct copy *copy)
{
    key_of_position(key, TABLE_DAMAGE, prefix, copy->position);
    return key_add_u32(key, copy->offset);
}

static status forget_damage(struct index *index, struct kv_batch *batch, struct prefix prefix,
                            uint64_t position)
{
    struct index_key key;
    struct kv_cursor at = kv_scan(index->kv, key_of_position(&key, TABLE_DAMAGE, prefix, position),
                                  POSITION_KEY_BYTES);
    while (kv_next(&at))
        kv_batch_delete(batch, at.key);
    return kv_cursor_end(&at);
}

static status add_damage(struct index *index, struct kv_batch *batch, struct buffer *value,
                         struct prefix prefix, uint64_t checked, const struct damage *damage)
{
    if (!copy_is_valid(&damage->copy, index->width))
        return error_new(ERR_INVALID, "a note of damage is malformed");
    struct index_key key;
    struct slice name = key_of_damage(&key, prefix, &damage->copy);
    bool found;
    TRY(kv_get(index->kv, name, value, &found));
    struct cursor earlier = {0};
    if (found && damage->copy.position != checked)
        earlier = cursor_over(buffer_slice(value));
    uint32_t components = damage->components | cursor_u32(&earlier);
    uint32_t deceptive = damage->deceptive | cursor_u32(&earlier);
    buffer_clear(value);
    buffer_put_u32(value, components);
    buffer_put_u32(value, deceptive & components);
    copy_put(value, &damage->copy);
    TRY(buffer_status(value));
    kv_batch_put(batch, name, buffer_slice(value));
    return OK;
}

status index_note_damage(struct index *index, struct prefix prefix, uint64_t checked,
                         const struct damage *damages, size_t count)
{
    SCOPED_BUFFER value = {0};
    struct kv_batch *batch = kv_batch_new();
    monitor_lock(index->writing);
    status code = checked ? forget_damage(index, batch, prefix, checked) : OK;
    for (size_t i = 0; code == OK && i < count; i++)
        code = add_damage(index, batch, &value, prefix, checked, &damages[i]);
    code = kv_commit(index->kv, batch, code);
    atomic_fetch_add(&index->damage_version, count > 0);
    monitor_unlock(index->writing);
    return code;
}

status index_get_damage(struct index *index, struct prefix prefix, uint64_t position,
                        struct damages *out)
{
    struct index_key key;
    out->count = 0;
    struct kv_cursor at = kv_scan(index->kv, key_of_position(&key, TABLE_DAMAGE, prefix, position),
                                  POSITION_KEY_BYTES);
    while (kv_next(&at)) {
        struct cursor in = cursor_over(at.value);
        struct damage damage = {.components = cursor_u32(&in)};
        damage.deceptive = cursor_u32(&in);
        if ((at.code = take_valid_copy(index, &in, &damage.copy)) == OK)
            at.code = ARRAY_PUSH(out, damage);
    }
    return kv_cursor_end(&at);
}

status index_get_first_damage(struct index *index, struct prefix prefix, struct damages *out)
{
    struct index_key key;
    struct kv_cursor at =
        kv_scan(index->kv, key_of_position(&key, TABLE_DAMAGE, prefix, 0), CHAIN_KEY_BYTES);
    bool found = kv_next(&at) && at.key.size >= POSITION_KEY_BYTES;
    uint64_t position = found ? load_u64(at.key.data + CHAIN_KEY_BYTES) : 0;
    out->count = 0;
    TRY(kv_cursor_end(&at));
    return found ? index_get_damage(index, prefix, position, out) : OK;
}

status index_has_any_damage(struct index *index, bool *any)
{
    return index_has_any(index, (struct slice){&(uint8_t){TABLE_DAMAGE}, 1}, any);
}

status index_has_damage(struct index *index, struct prefix prefix, bool *any)
{
    struct index_key key;
    key_of_position(&key, TABLE_DAMAGE, prefix, 0);
    return index_has_any(index, (struct slice){key.bytes, CHAIN_KEY_BYTES}, any);
}

uint64_t index_damage_version(struct index *index)
{
    return atomic_load(&index->damage_version);
}
