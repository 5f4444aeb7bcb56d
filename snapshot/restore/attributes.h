/* Gives a restored file its owner, xattrs, mode, time and flags. */
#pragma once

#include "base/error.h"
#include "snapshot/format/entry.h"

/* An open file or folder, or without `fd` a name in `folder`, which is never followed. */
struct restored_file {
    int fd;
    int folder;
    const char *name;
    bool has_foreign_acl;   /* it may have inherited one, or had one before */
    uint32_t foreign_flags; /* the same for chattr flags */
};

/* Sets all that it can but the protecting flags, and returns the first failure. A user who is not
 * root cannot give files away, or set the time of another's: that is no failure, but a file with a
 * wrong owner loses its setuid or setgid bit. */
status attributes_apply(const struct restored_file *subject, const struct entry *entry);
