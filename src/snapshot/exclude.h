/* Patterns that leave paths out of a backup.
 *
 * `*`, `?`, `[a-z]` and `\` work within one name, as in the shell, and `**` alone between slashes
 * stands for any number of names. A pattern matches the end of a path, at any depth. With a leading
 * `./` it must match from the top of the backup, and with a leading `/` from there or from the root
 * of the file system. With a trailing `/` it matches folders only. */
#pragma once

#include "base/error.h"
#include "base/util.h"

struct excludes;

/* NULL when out of memory. */
struct excludes *excludes_new(void);
void excludes_free(struct excludes *excludes);

/* Copies the pattern. ERR_INVALID if it names nothing, as "" and "/" do. */
status excludes_add(struct excludes *excludes, const char *pattern);

/* `path` is absolute, and its part below the top of the backup starts at `top_bytes`. */
bool excludes_match(const struct excludes *excludes, const char *path, size_t top_bytes,
                    bool is_folder);
