/* Gives a restored file its owner, xattrs, mode and time. */
#pragma once

#include "base/error.h"
#include "snapshot/entry.h"

/* An open file or folder, or without `fd` a name in `folder`, which is never followed. */
struct subject {
    int fd;
    int folder;
    const char *name;
    bool has_foreign_acl; /* it may have inherited one, or had one before */
};

/* Sets all that it can, and returns the first failure. A user who is not root cannot give files
 * away: that is no failure, but the file then loses its setuid or setgid bit. */
status attributes_apply(const struct subject *subject, const struct entry *entry);
