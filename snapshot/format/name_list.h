/* Holds a list of names compactly in memory, and sorts it in byte order. */
#pragma once

#include "base/buffer.h"

/* Starts zeroed. */
struct name_list {
    struct buffer names;
    struct ARRAY_OF(uint32_t) offsets;
};

void name_list_close(struct name_list *listing);
status name_list_add(struct name_list *listing, const char *name);
void name_list_sort(struct name_list *listing);

static inline const char *name_list_at(const struct name_list *listing, size_t index)
{
    return (const char *)listing->names.data + listing->offsets.items[index];
}
