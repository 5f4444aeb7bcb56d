/* Turns a path that the user gave into the absolute form in which a store records it. */
#pragma once

#include "base/error.h"

#include <limits.h>

/* Follows links as far as the path exists, since a disk that is gone has no folder. */
status path_make_absolute(const char *given, char out[PATH_MAX]);

/* Whether the folder above a disk's is missing, as it is when a mount point was mistyped. */
bool path_lacks_parent(const char *given, char parent[PATH_MAX]);
#define PARENT_WAS_CREATED "%s did not exist and was created; is the disk mounted there?"
