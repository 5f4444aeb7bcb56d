/* Names in byte order, stored closely. */
#pragma once

#include "base/buffer.h"

/* Starts zeroed. */
struct listing {
    struct buffer names;
    struct ARRAY_OF(uint32_t) offsets;
};

void listing_close(struct listing *listing);
status listing_add(struct listing *listing, const char *name);
void listing_sort(struct listing *listing);

static inline const char *listing_name(const struct listing *listing, size_t index)
{
    return (const char *)listing->names.data + listing->offsets.items[index];
}
