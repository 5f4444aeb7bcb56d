/* Tickets keep a client key that has a prefix from reading the data of other prefixes.
 *
 * Such a key may read a block, or point to it, only with the block's ticket. It gets one by reading
 * a block that points there, or by showing that it has the contents. A ticket is a keyed digest of
 * the prefix and the address, so every proxy honours it and none has to remember it. */
#pragma once

#include "format/block/hmac.h"
#include "proto/arena.h"
#include "proto/call_limits.h"

/* For one thread. With an empty prefix, it gives no tickets and asks for none. */
struct ticket_checker {
    struct hmac *hmac;
    struct slice prefix;
};

status ticket_checker_begin(struct ticket_checker *checker, const uint8_t secret[SECRET_BYTES],
                            struct slice prefix);
void ticket_checker_end(struct ticket_checker *checker);

/* Sets a field to the tickets of addresses that lie end to end. */
status tickets_issue(struct ticket_checker *checker, struct slice addresses, struct arena *arena,
                     ProtobufCBinaryData *out);

/* ERR_REFUSED unless the ticket is the right one. */
status ticket_check(struct ticket_checker *checker, const struct address *address,
                    struct slice shown);

/* Adds each of the addresses whose ticket is not the right one to `lacking`. */
status tickets_check(struct ticket_checker *checker, struct slice addresses, struct slice tickets,
                     struct addresses *lacking);
