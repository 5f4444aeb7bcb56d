#include "snapshot/history/library_roots.h"

#include "snapshot/history/catalog.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* After a volume's name: a zero byte, the letter o, and an id. */
    OPEN_FILES_SUFFIX_BYTES = 10
};

bool is_library_key(struct slice key)
{
    struct snapshot snapshot;
    if (key.size == 0 || key.size > SHERD_MAX_KEY_BYTES ||
        slice_starts_with(key, (struct slice){(const uint8_t *)"\0sherd", 7}) ||
        slice_starts_with(key, (struct slice){(const uint8_t *)"\0sites", 7}))
        return false;
    size_t name_bytes = strnlen((const char *)key.data, key.size);
    bool keeps_open_files = name_bytes && key.size == name_bytes + OPEN_FILES_SUFFIX_BYTES &&
                            key.data[name_bytes + 1] == 'o';
    return !keeps_open_files && !snapshot_of_key(key, &snapshot);
}

status key_list_add(struct key_list *list, struct slice key)
{
    TRY(ARRAY_RESERVE(list, 1));
    void *bytes = malloc(key.size + 1);
    if (!bytes)
        return error_memory();
    list->items[list->count++] = (sherd_key){memcpy(bytes, key.data, key.size), key.size};
    return OK;
}

void key_list_free(struct key_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free((void *)list->items[i].bytes);
    free(list->items);
    *list = (struct key_list){0};
}

static int compare_with_listed(const void *wanted, const void *listed)
{
    const sherd_key *key = listed;
    return slice_compare(*(const struct slice *)wanted, (struct slice){key->bytes, key->size});
}

const sherd_key *key_list_find(const struct key_list *list, struct slice key)
{
    return list->count
               ? bsearch(&key, list->items, list->count, sizeof *list->items, compare_with_listed)
               : NULL;
}

static sherd_status add_if_library(void *list, const void *bytes, size_t size)
{
    struct slice key = {bytes, size};
    return is_library_key(key) ? key_list_add(list, key) : OK;
}

status library_roots_list(sherd_store *store, struct slice prefix, struct key_list *out)
{
    return sherd_root_list(store, prefix.data, prefix.size, add_if_library, out);
}
