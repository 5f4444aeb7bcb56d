/* Looks up the names of the users and groups that a backup meets, each only once. */
#pragma once

#include "base/buffer.h"
#include "snapshot/format/entry.h"

/* Starts zeroed. */
struct source_owners {
    struct source_owner *table;
};

void source_owners_close(struct source_owners *owners);

/* Sets the entry's `user` and `group` from its numbers. They last until the owners are closed.
 * Its `acl_names` are put into the buffer. */
status source_owners_name(struct source_owners *owners, struct entry *entry,
                          struct buffer *acl_names);
