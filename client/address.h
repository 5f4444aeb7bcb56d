/* Converts between the addresses of the public API and those of the store. A public address is the
 * store's address followed by a ticket, which a key with a prefix needs in order to use the block,
 * or by zeros. */
#pragma once

#include "client/store.h"

struct public_addresses ARRAY_OF(sherd_address);

_Static_assert(sizeof(sherd_address) == sizeof(struct address) + TICKET_BYTES, "addresses differ");

static inline const struct address *address_from_public(const sherd_address *address)
{
    return (const struct address *)(const void *)address;
}

/* Empty if the client's key needs no tickets. */
static inline struct slice ticket_from_public(const sherd_store *store,
                                              const sherd_address *address)
{
    return (struct slice){address->bytes + ADDRESS_BYTES, store->key_prefix[0] ? TICKET_BYTES : 0};
}

/* The row borrows from the address. */
void block_ref_fill(const sherd_store *store, const sherd_address *address, Pb__BlockRef *row);

/* Anything shorter than a ticket counts as none. */
sherd_address address_to_public(const struct address *address, struct slice ticket);

/* Appends the addresses of pointers that pointers_check has accepted. */
status addresses_to_public(struct slice pointers, struct slice tickets,
                           struct public_addresses *out);
