/* Makes the temporary names under which a restore keeps unfinished files, and removes those that a
 * killed restore left.
 *
 * A name holds the number of its run and a checksum, so no user's file has one by accident. While
 * the run lives, it locks the byte at its number in the folder. That tells its temporaries from
 * those that a killed run left. */
#pragma once

#include "base/env.h"

#include <stdatomic.h>

enum {
    TEMPORARY_NAME_BYTES = 40
};

/* Threads may share it. */
struct temporaries {
    uint32_t run;
    atomic_uint count;
};

void temporaries_open(struct temporaries *temporaries, const struct env *env);

/* Gives a new name. It is safe from other restores while `folder` stays open. */
void temporary_name(struct temporaries *temporaries, int folder, char name[TEMPORARY_NAME_BYTES]);

/* Locks a temporary file itself, which other clients of a network file system see too. */
void temporary_lock(const struct temporaries *temporaries, int fd);

/* Whether this is a temporary whose restore has died. */
bool temporary_is_stale(int folder, const char *name);

/* Removes it with all that it holds, as far as that is allowed. */
void temporary_remove(struct temporaries *temporaries, int folder, const char *name);
