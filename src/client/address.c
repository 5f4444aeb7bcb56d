/* Public addresses, and the tickets in them. */
#include "client/private.h"

#include <string.h>

size_t sherd_address_size(const sherd_address *address)
{
    static const uint8_t none[TICKET_BYTES];
    size_t size = address_size(address_inside(address));
    bool has_ticket = memcmp(address->bytes + ADDRESS_BYTES, none, TICKET_BYTES) != 0;
    return size && has_ticket ? sizeof *address : size;
}

sherd_address address_outside(const struct address *address, struct cursor *tickets)
{
    sherd_address outside = {{0}};
    memcpy(outside.bytes, address->bytes, ADDRESS_BYTES);
    if (tickets->left >= TICKET_BYTES)
        cursor_copy(tickets, outside.bytes + ADDRESS_BYTES, TICKET_BYTES);
    return outside;
}

status addresses_outside(struct slice addresses, struct slice tickets, struct public_addresses *out)
{
    struct cursor in = cursor_over(addresses), shown = cursor_over(tickets);
    while (in.left && !in.failed) {
        struct address address;
        address_take(&in, &address);
        TRY(ARRAY_PUSH(out, address_outside(&address, &shown)));
    }
    return rows_status(&in);
}
