/* Where the slots of a thinned record lie. Finding that out takes its whole table, and an old
 * series is read a few blocks from each of many records, so the answers are cached. */
#pragma once

#include "format/container/record_filter.h"
#include "storaged/index/index.h"

/* Slots that still lie end to end. */
struct slot_run {
    uint32_t offset; /* that they were written at */
    uint32_t at;     /* in the column as it is */
    uint32_t size;
};

/* In rising order. */
struct layout ARRAY_OF(struct slot_run);

/* Replaces the contents of `out`, as layouts_get does. */
status layout_of(const struct record *record, struct layout *out);

/* Thread-safe, and bounded. A record never changes its place in a container. */
struct layouts;

struct layouts *layouts_new(const struct env *env);
void layouts_free(struct layouts *layouts);

bool layouts_get(struct layouts *layouts, const struct place *place, struct layout *out);
void layouts_add(struct layouts *layouts, const struct place *place, const struct layout *layout);
