/* A small cache of where blocks lie, filled a table at a time. A stream that repeats one block of a
 * synchrun most likely repeats the next ones, which then need no look-up in the index.
 * A hint says only that such a copy was written. Every call is thread-safe. */
#pragma once

#include "base/env.h"
#include "format/container/record.h"

struct hints;

status hints_new(const struct env *env, struct hints **out);
void hints_free(struct hints *hints);

bool hints_get(struct hints *hints, const struct address *address, struct copy *copy);

/* True if this synchrun's table was not offered lately, and so is worth reading. */
bool hints_want(struct hints *hints, struct prefix prefix, uint64_t position);

void hints_add(struct hints *hints, struct rows rows);
