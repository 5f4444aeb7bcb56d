#include "snapshot/history/snapshot_roots.h"

#include "client/include/sherd_receipt.h"
#include "snapshot/format/format.h"

#include <stdio.h>
#include <stdlib.h>

/* A key is the series name, a zero byte, KEY_SNAPSHOT, the order and the id. With the name first, a
 * prefix of keys is a prefix of names; with the order next, a series is listed oldest first. */
enum {
    KEY_SNAPSHOT = 's',
    KEY_PLACEHOLDER = 'p',
    KEY_DATA_ROOT = 'r',
    ID_BYTES = SNAPSHOT_ID_DIGITS / 2,
    KEY_SUFFIX_BYTES = 2 + 8 + ID_BYTES
};

struct root_key root_key_plain(const struct snapshot *snapshot)
{
    size_t name_bytes = strlen(snapshot->name);
    struct root_key key = {.size = name_bytes + KEY_SUFFIX_BYTES};
    memcpy(key.bytes, snapshot->name, name_bytes + 1);
    key.bytes[name_bytes + 1] = KEY_SNAPSHOT;
    store_u64(key.bytes + name_bytes + 2, snapshot->order);
    bool parsed = hex_parse(snapshot->id, key.bytes + key.size - ID_BYTES, ID_BYTES);
    ASSERT(parsed);
    return key;
}

struct root_key root_key_of_data_root(const struct snapshot *snapshot, uint32_t number)
{
    struct root_key key = root_key_plain(snapshot);
    if (number) {
        key.bytes[key.size] = KEY_DATA_ROOT;
        store_u32(key.bytes + key.size + 1, number);
        key.size += 5;
    }
    return key;
}

struct root_key root_key_of_placeholder(const struct snapshot *snapshot)
{
    struct root_key key = root_key_plain(snapshot);
    key.bytes[key.size++] = KEY_PLACEHOLDER;
    return key;
}

struct root_key root_key_of(const struct snapshot *snapshot)
{
    return snapshot->is_elsewhere ? root_key_of_placeholder(snapshot)
                                  : root_key_of_data_root(snapshot, snapshot->data_root_number);
}

void root_set_id(struct snapshot *snapshot, const uint8_t *id)
{
    hex_format(snapshot->id, id, ID_BYTES);
    (void)snprintf(snapshot->label, sizeof snapshot->label, "%s@%s", snapshot->name, snapshot->id);
}

bool snapshot_of_key(struct slice key, struct snapshot *out)
{
    size_t name_bytes = key.size ? strnlen((const char *)key.data, key.size) : 0;
    if (name_bytes == 0 || name_bytes > SNAPSHOT_MAX_NAME_BYTES ||
        key.size < name_bytes + KEY_SUFFIX_BYTES || key.data[name_bytes + 1] != KEY_SNAPSHOT)
        return false;
    const uint8_t *rest = key.data + name_bytes + KEY_SUFFIX_BYTES;
    size_t rest_bytes = key.size - name_bytes - KEY_SUFFIX_BYTES;
    *out = (struct snapshot){.order = load_u64(key.data + name_bytes + 2)};
    out->rank = out->order;
    out->time_ns = (int64_t)MIN(out->order, (uint64_t)INT64_MAX);
    memcpy(out->name, key.data, name_bytes);
    root_set_id(out, rest - ID_BYTES);
    out->is_elsewhere = out->has_placeholder = rest_bytes == 1 && *rest == KEY_PLACEHOLDER;
    if (rest_bytes == 5 && *rest == KEY_DATA_ROOT)
        out->data_root_number = load_u32(rest + 1);
    return rest_bytes == 0 || out->is_elsewhere || out->data_root_number;
}

size_t snapshot_key(const struct snapshot *snapshot, uint8_t key[SHERD_MAX_KEY_BYTES])
{
    struct root_key own = root_key_of(snapshot);
    memcpy(key, own.bytes, own.size);
    return own.size;
}

/* Skips roots that are not snapshots. */
static status add_key(void *context, const void *key, size_t key_size)
{
    struct snapshot_list *list = context;
    struct snapshot snapshot, *last = list->count ? &list->items[list->count - 1] : NULL;
    if (!snapshot_of_key((struct slice){key, key_size}, &snapshot))
        return OK;
    if (!last || last->order != snapshot.order || strcmp(last->label, snapshot.label) != 0)
        return ARRAY_PUSH(list, snapshot);
    last->has_placeholder |= snapshot.has_placeholder;
    last->data_root_number = MAX(last->data_root_number, snapshot.data_root_number);
    last->is_elsewhere &= snapshot.is_elsewhere;
    return OK;
}

status root_list(sherd_store *store, const char *name, struct snapshot_list *list)
{
    return sherd_root_list(store, name ? name : "", name ? strlen(name) + 1 : 0, add_key, list);
}

status root_list_from(sherd_store *store, const struct snapshot *first, struct snapshot_list *list)
{
    struct root_key key = root_key_plain(first);
    return sherd_root_list_from(store, first->name, strlen(first->name) + 1, key.bytes, key.size,
                                add_key, list);
}

status root_look_again(sherd_store *store, struct snapshot *snapshot)
{
    struct root_key key = root_key_plain(snapshot);
    struct snapshot_list list = {0};
    status code = sherd_root_list(store, key.bytes, key.size, add_key, &list);
    if (code == OK && list.count == 0)
        code = error_new(ERR_MISSING, "there is no snapshot %s", snapshot->label);
    if (code == OK) {
        snapshot->data_root_number = list.items[0].data_root_number;
        snapshot->is_elsewhere = list.items[0].is_elsewhere;
        snapshot->has_placeholder = list.items[0].has_placeholder;
    }
    free(list.items);
    return code;
}

/* ---- Deleting and locking ---- */

struct ending {
    sherd_store *store;
    uint32_t highest;
};

static status delete_data_root(void *context, const void *key, size_t key_size)
{
    const struct ending *ending = context;
    struct snapshot found;
    return snapshot_of_key((struct slice){key, key_size}, &found) && !found.is_elsewhere &&
                   found.data_root_number <= ending->highest
               ? sherd_root_delete(ending->store, key, key_size)
               : OK;
}

status data_roots_delete(sherd_store *store, const struct snapshot *snapshot, uint32_t highest)
{
    struct root_key key = root_key_plain(snapshot);
    return sherd_root_list(store, key.bytes, key.size, delete_data_root,
                           &(struct ending){store, highest});
}

/* The placeholder goes first, since its end is what tells other sites that this is no eviction. */
status snapshot_forget(sherd_store *store, const struct snapshot *snapshot)
{
    struct root_key key =
        snapshot->has_placeholder ? root_key_of_placeholder(snapshot) : root_key_of(snapshot);
    TRY(sherd_root_delete(store, key.bytes, key.size));
    return snapshot->has_placeholder ? data_roots_delete(store, snapshot, UINT32_MAX) : OK;
}

status snapshot_retain(sherd_store *store, const struct snapshot *snapshot, int64_t until_seconds)
{
    struct root_key key = root_key_of(snapshot), placeholder = root_key_of_placeholder(snapshot);
    TRY(sherd_root_retain(store, key.bytes, key.size, until_seconds));
    return snapshot->has_placeholder && !snapshot->is_elsewhere
               ? sherd_root_retain(store, placeholder.bytes, placeholder.size, until_seconds)
               : OK;
}

status snapshot_find_lock(sherd_store *store, struct snapshot *snapshot)
{
    struct root_key key = root_key_of(snapshot), placeholder = root_key_of_placeholder(snapshot);
    int64_t until_seconds = 0;
    TRY(sherd_root_retained_until(store, key.bytes, key.size, &snapshot->retained_until));
    if (snapshot->has_placeholder && !snapshot->is_elsewhere)
        TRY(sherd_root_retained_until(store, placeholder.bytes, placeholder.size, &until_seconds));
    snapshot->retained_until = MAX(snapshot->retained_until, until_seconds);
    return OK;
}

/* ---- Images ---- */

static status take_image(struct slice image, struct address_list *pointers, struct slice *data,
                         struct slice *receipt)
{
    struct cursor in = cursor_over(image);
    unsigned version;
    TRY(format_take_version(&in, FORMAT_IMAGE, &version));
    *receipt = version > 1 ? cursor_sized(&in) : (struct slice){0};
    pointers->count = 0;
    for (uint32_t left = cursor_bounded(&in, SHERD_MAX_POINTERS); left && !in.failed; left--)
        TRY(ARRAY_PUSH(pointers, cursor_address(&in)));
    *data = (struct slice){in.data, in.left};
    return in.failed ? format_malformed(FORMAT_IMAGE) : OK;
}

status image_pointers(struct slice image, struct address_list *out)
{
    return take_image(image, out, &(struct slice){0}, &(struct slice){0});
}

status placeholder_open(struct block_copy *copy)
{
    struct slice data, receipt;
    TRY(take_image(buffer_slice(&copy->data), &copy->pointers, &data, &receipt));
    TRY(buffer_set(&copy->receipt, receipt));
    memmove(copy->data.data, data.data, copy->data.size = data.size);
    return OK;
}

static status read_root(sherd_store *store, const struct snapshot *snapshot, struct block_copy *out)
{
    struct root_key key = root_key_of(snapshot);
    sherd_batch *batch = sherd_batch_new();
    status code = batch ? sherd_root_read(store, key.bytes, key.size, batch) : error_memory();
    if (code == OK)
        code = block_copy_take(out, batch, 0);
    if (code == OK) {
        struct slice receipt;
        receipt.data = sherd_batch_receipt(batch, &receipt.size);
        code = buffer_set(&out->receipt, receipt);
    }
    sherd_batch_free(batch);
    return code == OK && snapshot->is_elsewhere ? placeholder_open(out) : code;
}

status root_fetch(sherd_store *store, const struct snapshot *snapshot, struct block_copy *out)
{
    status code = read_root(store, snapshot, out);
    if (snapshot->is_elsewhere || (code != ERR_MISSING && code != ERR_CORRUPT))
        return code;
    /* It may have been evicted since it was listed. */
    struct error failure = {0};
    error_keep(&failure, code);
    struct snapshot placeholder = *snapshot;
    placeholder.is_elsewhere = true;
    return read_root(store, &placeholder, out) == OK ? OK : error_raise(&failure);
}

status image_make(const struct block_copy *root, struct buffer *image)
{
    buffer_clear(image);
    /* Sites compare images, and their logs hold those of version 1 for roots without a receipt. */
    buffer_put_u8(image, FORMAT_IMAGE);
    buffer_put_u8(image, root->receipt.size ? FORMAT_VERSION : 1);
    if (root->receipt.size)
        buffer_put_sized(image, root->receipt.data, root->receipt.size);
    buffer_put_varint(image, root->pointers.count);
    for (size_t i = 0; i < root->pointers.count; i++)
        buffer_put_address(image, &root->pointers.items[i]);
    buffer_put(image, root->data.data, root->data.size);
    return buffer_status(image);
}

status root_read_image(sherd_store *store, const struct snapshot *snapshot, struct buffer *image)
{
    struct block_copy root = {0};
    status code = root_fetch(store, snapshot, &root);
    if (code == OK)
        code = image_make(&root, image);
    block_copy_free(&root);
    return code;
}

static status write_root(sherd_store *store, sherd_job *job, struct root_key key,
                         int64_t until_seconds, struct slice data,
                         const struct address_list *pointers, struct slice receipt)
{
    int64_t locked_until = 0;
    if (until_seconds)
        TRY(sherd_root_retained_until(store, key.bytes, key.size, &locked_until));
    if (until_seconds > locked_until)
        TRY(sherd_root_retain(store, key.bytes, key.size, until_seconds));
    sherd_batch *batch = sherd_batch_new();
    status code = batch ? sherd_batch_add_block(batch, data.data, data.size, pointers->items,
                                                pointers->count, 0)
                        : error_memory();
    if (code == OK)
        code = sherd_root_write_copy(job, key.bytes, key.size, batch, receipt.data, receipt.size);
    sherd_batch_free(batch);
    return code;
}

status data_root_write(sherd_store *store, sherd_job *job, const struct snapshot *snapshot,
                       uint32_t number, struct slice image)
{
    struct address_list pointers = {0};
    struct slice data, receipt;
    status code = take_image(image, &pointers, &data, &receipt);
    if (code == OK)
        code = write_root(store, job, root_key_of_data_root(snapshot, number),
                          snapshot->retained_until, data, &pointers, receipt);
    free(pointers.items);
    return code;
}

status placeholder_write(sherd_store *store, sherd_job *job, const struct snapshot *snapshot,
                         struct slice image)
{
    return write_root(store, job, root_key_of_placeholder(snapshot), snapshot->retained_until,
                      image, &(struct address_list){0}, (struct slice){0});
}
