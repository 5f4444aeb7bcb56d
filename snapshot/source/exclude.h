/* Matches paths against the patterns that leave them out of a backup, or with `!` keep them in.
 *
 * A pattern is globs between slashes, where `**` stands for any number of names. It matches the end
 * of a path, at any depth. With a leading `./` it must match from the top of the backup, and with a
 * leading `/` from the root of the file system. With a trailing `/` it matches folders only. The
 * last pattern that matches a path, or a folder above it, decides.
 *
 * A walk matches one name at a time, so a path's length costs nothing. */
#pragma once

#include "base/buffer.h"

struct excludes;

/* NULL when out of memory. */
struct excludes *excludes_new(void);
void excludes_free(struct excludes *excludes);

/* Takes a line as a user wrote it. ERR_INVALID if it names nothing, as "" and "/" do, or if
 * exclude_syntax.h refuses it. */
status excludes_add(struct excludes *excludes, const char *text);

/* How far the patterns have matched the path of a folder. Starts zeroed. */
struct exclude_state {
    struct ARRAY_OF(struct partial_match) partial;
    size_t decider; /* the last pattern that matched it or a folder above, from 1; 0 for none */
};

void exclude_state_close(struct exclude_state *state);

/* What becomes of a name, by what it turns out to be. */
struct exclusion {
    bool drops_file, drops_folder;
    bool searches_folder; /* it is dropped, but a later `!` may keep something below it */
};

/* The calls below take NULL for no patterns. */

/* Sets the state of a backup's top, whose path is absolute. */
status excludes_start(const struct excludes *excludes, const char *top, struct exclude_state *out);

/* ERR_INVALID for a line such as git's `!/src`, which names something at the top, and can match
 * nothing below it. Such a backup would silently lack what that line was to keep. */
status excludes_check_top(const struct excludes *excludes, const char *top,
                          const struct exclude_state *state);

/* Judges a name in a folder. `out` becomes its state, should it be a folder. */
status excludes_step(const struct excludes *excludes, const struct exclude_state *folder,
                     const char *name, struct exclude_state *out, struct exclusion *exclusion);

/* For each way to spell a folder that the user named. The folder is then not dropped, and patterns
 * that start with the spelling go on below it. */
status excludes_add_spelling(const struct excludes *excludes, const char *spelling,
                             struct exclude_state *state);
