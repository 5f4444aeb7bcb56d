/* The limits on what one call to a proxy may carry. The proxy enforces them, and a client splits
 * larger batches. */
#pragma once

enum {
    READ_ADDRESSES = 100, /* so that their pointers fit in one message, however many each has */
    DIRECT_READ_ADDRESSES = 1 << 16, /* the same within one process, where no message is sent */
    READ_BYTES = 5 << 20,            /* a reply stops at the block that passes this */
    ASK_ADDRESSES = 4096,            /* also of a check and a put */
    PUT_DELTAS = 64,                 /* of a put's blocks */
    READ_ROOTS = 1024,
    CHANGE_ROOTS = 256, /* that one call deletes or copies; each takes a sync */
    ECHO_BYTES = 4 << 20,
    ROUTE_SITES = 4,
    TICKET_BYTES = 16,
    PUT_BYTES = 4 << 20 /* a client stops at the block that passes this */
};
