#include "format/block/head.h"

#include <string.h>

enum {
    KIND_BYTES = 8
};

static const struct {
    char start[KIND_BYTES + 1];
    size_t name_bytes;
} kinds[NUMBERED_KINDS] = {
    [NUMBERED_CHECKPOINT] = {"\0sherd\0c", KIND_BYTES + NUMBERED_ID_BYTES},
    [NUMBERED_SITE_SETTINGS] = {"\0sites\0c", KIND_BYTES},
    [NUMBERED_SITE_LOG] = {"\0sites\0l", KIND_BYTES + NUMBERED_ID_BYTES},
};

struct numbered_key numbered_name(enum numbered_kind kind, const uint8_t id[NUMBERED_ID_BYTES])
{
    struct numbered_key name = {.size = id ? kinds[kind].name_bytes : KIND_BYTES};
    memcpy(name.bytes, kinds[kind].start, KIND_BYTES);
    if (id)
        memcpy(name.bytes + KIND_BYTES, id, name.size - KIND_BYTES);
    return name;
}

static struct numbered_key append(struct numbered_key key, uint64_t value)
{
    store_u64(key.bytes + key.size, value);
    key.size += sizeof value;
    return key;
}

struct numbered_key numbered_key(struct numbered_key name, uint64_t number)
{
    return append(name, ~number);
}

struct numbered_key head_key(struct numbered_key name, uint64_t number, uint64_t expiry_seconds)
{
    return append(numbered_key(name, number), expiry_seconds);
}

bool numbered_root_of(struct slice key, struct numbered_root *out)
{
    for (enum numbered_kind kind = 0; kind < NUMBERED_KINDS; kind++) {
        size_t at = kinds[kind].name_bytes;
        bool is_head = key.size == at + 16;
        if ((key.size != at + 8 && !is_head) ||
            memcmp(key.data, kinds[kind].start, KIND_BYTES) != 0)
            continue;
        *out = (struct numbered_root){kind, numbered_name(kind, key.data + KIND_BYTES),
                                      ~load_u64(key.data + at), is_head,
                                      is_head ? load_u64(key.data + at + 8) : HEAD_NEVER_EXPIRES};
        return true;
    }
    return false;
}
