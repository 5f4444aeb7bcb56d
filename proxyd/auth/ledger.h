/* The store's own entries in its chains: roots, on every component, whose search keys start with a
 * prefix that no client may use. An entry never changes. */
#pragma once

#include "proxyd/proxy.h"

/* The byte after the prefix. These are stored. */
enum ledger_kind {
    LEDGER_GRANT = 'k',
    LEDGER_REVOCATION = 'r'
};

bool ledger_owns_key(struct slice key);

status ledger_write(struct proxy *proxy, enum ledger_kind kind, struct slice name,
                    struct slice data);

/* Appends the entry's data, verified. */
status ledger_read(struct proxy *proxy, enum ledger_kind kind, struct slice name,
                   struct buffer *data);

/* Visits the names in order. Fails rather than miss one. */
status ledger_list(struct proxy *proxy, enum ledger_kind kind,
                   status (*visit)(void *context, struct slice name), void *context);
