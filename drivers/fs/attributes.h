/* Changes a node's owner, mode and xattrs, and keeps its ACLs consistent with them. These calls
 * return 0 or an errno, and change nothing if they fail. */
#pragma once

#include "snapshot/format/entry.h"

#include <sys/types.h>

/* The entry must own its xattrs. `flags` are those of setxattr(2). A NULL value removes it. */
int attribute_set(struct entry *entry, const char *name, const struct slice *value, int flags);

void attributes_set_mode(struct entry *entry, mode_t mode);

/* The entry must own its owners' names. It loses the name of a number that changes, since a restore
 * goes by names. */
void attributes_set_owner(struct entry *entry, uid_t uid, gid_t gid);

/* Gives a new entry what follows from its folder: the group, and either the umask or the ACLs. */
int attributes_inherit(struct entry *entry, const struct entry *folder, mode_t umask);
