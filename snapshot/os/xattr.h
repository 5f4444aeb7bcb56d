/* Reads and writes a file's extended attributes, including its ACLs, in the form that an entry
 * holds them. */
#pragma once

#include "base/buffer.h"

/* An open file, or without `fd` a path whose last name is not followed. */
struct xattr_file {
    int fd;
    const char *path;
};

/* Replaces the buffer's contents. A file system without xattrs has none. After a failure the buffer
 * holds those that could be read. */
status xattrs_read(struct xattr_file file, struct buffer *out);

/* Sets all that it can, and returns the first failure. */
status xattrs_write(struct xattr_file file, struct slice xattrs);

/* Whether new files in this folder get an ACL from it. */
bool xattrs_have_default_acl(int folder);

/* Takes away both ACLs, if there are any. */
void xattrs_remove_acls(struct xattr_file file);
