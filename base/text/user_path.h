/* Expands and checks the paths that users type.
 *
 * A shell leaves `~` alone after `--option=`, in quotes and in a variable that a service sets, and
 * other tools read `host:x` as a place on another machine. Taken literally, either would put a
 * backup into a local folder of that name. */
#pragma once

#include "base/error.h"

#include <limits.h>

enum path_kind {
    PATH_NONE,   /* not a path */
    PATH_FILE,   /* any path on this machine */
    PATH_FOLDER, /* a folder that is made if it is missing */
    PATH_STORE   /* such a folder, or tcp://HOST:PORT[,...] */
};

/* Checks a folder or a store with user_path_check_local. Then expands `~`, unless the path exists
 * as it is spelt. Afterwards `*path` is unchanged, or points to `expanded`. */
status user_path_resolve(enum path_kind kind, const char **path, char expanded[PATH_MAX]);

/* Replaces a leading `~` or `~user` by that home folder, with the same use of `expanded`.
 * ERR_INVALID if there is no such user. */
status user_path_expand(const char **path, char expanded[PATH_MAX]);

/* ERR_INVALID, with the spelling that names a local folder, if the path is in a remote notation or
 * starts with a variable. */
status user_path_check_local(const char *path);

bool location_is_cluster(const char *location);
