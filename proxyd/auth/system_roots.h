/* System roots are the records that a store keeps for itself, such as its client keys. They are
 * roots at the strongest class, whose search keys start with a prefix that no client may use. A
 * system root never changes. */
#pragma once

#include "proxyd/proxy.h"

/* The byte after the prefix. These are stored. */
enum system_root_kind {
    SYSTEM_ROOT_GRANT = 'k',
    SYSTEM_ROOT_REVOCATION = 'r'
};

bool is_system_root_key(struct slice key);

status system_root_write(struct proxy *proxy, enum system_root_kind kind, struct slice name,
                         struct slice data);

/* Appends the entry's data, verified. */
status system_root_read(struct proxy *proxy, enum system_root_kind kind, struct slice name,
                        struct buffer *data);

/* Visits the names in order. Fails rather than miss one. */
status system_root_list(struct proxy *proxy, enum system_root_kind kind,
                        status (*visit)(void *context, struct slice name), void *context);
