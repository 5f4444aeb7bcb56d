/* Translates users and groups between their names and this machine's numbers, and asks the system
 * about each only once. For one thread at a time. */
#pragma once

#include "base/buffer.h"
#include "snapshot/format/entry.h"

/* The answers so far. Starts zeroed. */
struct owners {
    struct known_owner *by_id[2], *by_name[2]; /* users, then groups */
    struct buffer xattrs;
};

void owners_close(struct owners *owners);

/* For a backup: sets the entry's `user` and `group` from its numbers. They last until the owners
 * are closed. Its `acl_names` are put into the buffer. */
status owners_name(struct owners *owners, struct entry *entry, struct buffer *acl_names);

/* For a restore: changes the entry's uid and gid and the numbers in its ACLs, each only if its name
 * is known here. Its xattrs last until the next call. */
status owners_renumber(struct owners *owners, struct entry *entry);
