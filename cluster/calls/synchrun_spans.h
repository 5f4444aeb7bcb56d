/* Describes which synchruns of a chain one component holds on one disk.
 *
 * Each synchrun names the one before it. So an unbroken run of any length is one span, and the list
 * grows only with the number of holes. */
#pragma once

#include "base/buffer.h"

struct span {
    uint64_t previous; /* the synchrun that `first` follows */
    uint64_t first;
    uint64_t last;
};

struct spans ARRAY_OF(struct span);

/* Sorts the spans and joins those that follow each other. The calls below need this form. */
void spans_normalise(struct spans *spans);

/* Adds one synchrun, and keeps the form. */
status spans_add(struct spans *spans, uint64_t previous, uint64_t position);

/* Takes out all that `gone` covers. */
status spans_remove(struct spans *spans, const struct spans *gone);

/* Whether they run unbroken from the start of the chain to this position. */
bool spans_reach(const struct spans *spans, uint64_t position);

bool spans_cover(const struct spans *spans, uint64_t position);

bool spans_overlap(const struct spans *a, const struct spans *b);

/* 0 if there is none. */
uint64_t spans_last(const struct spans *spans);

status spans_append_all(struct spans *spans, const struct spans *more);
