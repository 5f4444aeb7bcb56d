/* Turns the names of a snapshot's owners into this machine's numbers. For one thread at a time. */
#pragma once

#include "base/buffer.h"
#include "snapshot/format/entry.h"

/* The answers so far. Starts zeroed. */
struct target_owners {
    struct known_owner *users, *groups;
    struct buffer xattrs;
};

void target_owners_close(struct target_owners *owners);

/* Changes the entry's uid and gid and the numbers in its ACLs, each only if its name is known
 * here. Its xattrs last until the next call. */
status target_owners_map(struct target_owners *owners, struct entry *entry);
