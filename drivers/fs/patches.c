#include "drivers/fs/patches.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* Each patch counts as this much more than its bytes, which bounds the number of patches. */
    PATCH_WEIGHT_BYTES = 1 << 10,
    /* A longer run takes several, so that it is not copied again and again as it grows. */
    FULL_PATCH_BYTES = 2 << 20
};

static size_t weight(const struct patch *patch)
{
    return patch->bytes.capacity + PATCH_WEIGHT_BYTES;
}

static size_t position_of(const struct patches *patches, uint64_t offset)
{
    size_t low = 0, high = patches->list.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (patch_end(&patches->list.items[middle]) > offset)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

const struct patch *patches_find(const struct patches *patches, uint64_t offset)
{
    size_t at = position_of(patches, offset);
    return at < patches->list.count ? &patches->list.items[at] : NULL;
}

static bool is_full(const struct patch *patch)
{
    return patch->bytes.size == FULL_PATCH_BYTES;
}

bool patches_end_in_long_run(const struct patches *patches, uint64_t end)
{
    size_t count = patches->list.count;
    const struct patch *last = count ? &patches->list.items[count - 1] : NULL;
    if (!last || patch_end(last) != end)
        return false;
    return is_full(last) || (count > 1 && is_full(last - 1) && patch_end(last - 1) == last->offset);
}

void patches_cut(struct patches *patches, uint64_t size)
{
    while (patches->list.count) {
        struct patch *last = &patches->list.items[patches->list.count - 1];
        if (last->offset < size) {
            last->bytes.size = MIN(last->bytes.size, size - last->offset);
            return;
        }
        patches->held_bytes -= weight(last);
        buffer_free(&last->bytes);
        patches->list.count--;
    }
}

void patches_free(struct patches *patches)
{
    patches_cut(patches, 0);
    free(patches->list.items);
    *patches = (struct patches){0};
}

static status extend(struct patches *patches, struct patch *patch, struct slice data)
{
    patches->held_bytes -= weight(patch);
    buffer_put(&patch->bytes, data.data, data.size);
    patches->held_bytes += weight(patch);
    status code = buffer_status(&patch->bytes);
    patch->bytes.failed = false;
    return code;
}

static status insert(struct patches *patches, size_t at, uint64_t offset, struct slice data,
                     size_t capacity)
{
    TRY(ARRAY_RESERVE(&patches->list, 1));
    struct patch patch = {offset, {malloc(capacity), data.size, .capacity = capacity}};
    if (!patch.bytes.data)
        return error_memory();
    memcpy(patch.bytes.data, data.data, data.size);
    struct patch *items = patches->list.items;
    memmove(items + at + 1, items + at, (patches->list.count++ - at) * sizeof *items);
    items[at] = patch;
    patches->held_bytes += weight(&patch);
    return OK;
}

status patches_put(struct patches *patches, uint64_t offset, struct slice data)
{
    while (data.size) {
        size_t at = position_of(patches, offset);
        struct patch *items = patches->list.items;
        uint64_t next = at < patches->list.count ? items[at].offset : UINT64_MAX;
        uint64_t end = next <= offset ? patch_end(&items[at]) : next;
        struct patch *before = at && patch_end(&items[at - 1]) == offset ? &items[at - 1] : NULL;
        bool extends = next > offset && before && !is_full(before);
        size_t room = MIN(end - offset, FULL_PATCH_BYTES - (extends ? before->bytes.size : 0));
        struct slice part = {data.data, MIN(data.size, room)};
        if (next <= offset)
            memcpy(items[at].bytes.data + (offset - next), part.data, part.size);
        else if (extends)
            TRY(extend(patches, before, part));
        else
            TRY(insert(patches, at, offset, part, before ? room : part.size));
        offset += part.size;
        data = (struct slice){data.data + part.size, data.size - part.size};
    }
    return OK;
}
