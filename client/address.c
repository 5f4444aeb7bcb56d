#include "client/address.h"

#include <string.h>

size_t sherd_address_size(const sherd_address *address)
{
    static const uint8_t none[TICKET_BYTES];
    size_t size = address_size(address_from_public(address));
    bool has_ticket = memcmp(address->bytes + ADDRESS_BYTES, none, TICKET_BYTES) != 0;
    return size && has_ticket ? sizeof *address : size;
}

_Static_assert((int)SHERD_MAX_REGION_BITS == (int)REGION_MAX_LENGTH, "regions differ");

sherd_status sherd_region_narrow(sherd_store *store, sherd_region *region, const void *name,
                                 size_t size, unsigned more_bits)
{
    struct codec *codec;
    struct region inside = {region->bits, region->length};
    TRY(codec_take(&store->codecs, &codec));
    status code = hasher_narrow(codec->hasher, (struct slice){name, size}, more_bits, &inside);
    codec_give(&store->codecs, codec);
    *region = (sherd_region){inside.bits, inside.length};
    return code;
}

bool sherd_region_has_key(sherd_region region, const void *key, size_t key_size)
{
    if (region.length == 0 || region.length > SHERD_MAX_REGION_BITS)
        return region.length == 0;
    return (route_of_key((struct slice){key, key_size}) ^ region.bits) >> (64 - region.length) == 0;
}

void block_ref_fill(const sherd_store *store, const sherd_address *address, Pb__BlockRef *row)
{
    row->address = field_borrow_address(address_from_public(address));
    row->ticket = field_borrow(ticket_from_public(store, address));
}

sherd_address address_to_public(const struct address *address, struct slice ticket)
{
    sherd_address outside = {{0}};
    memcpy(outside.bytes, address->bytes, ADDRESS_BYTES);
    if (ticket.size >= TICKET_BYTES)
        memcpy(outside.bytes + ADDRESS_BYTES, ticket.data, TICKET_BYTES);
    return outside;
}

status addresses_to_public(struct slice pointers, struct slice tickets,
                           struct public_addresses *out)
{
    struct cursor shown = cursor_over(tickets);
    for (struct cursor in = cursor_over(pointers); in.left && !in.failed;) {
        struct address address;
        address_take(&in, &address);
        const uint8_t *ticket = cursor_take(&shown, TICKET_BYTES);
        TRY(ARRAY_PUSH(
            out, address_to_public(&address, (struct slice){ticket, ticket ? TICKET_BYTES : 0})));
    }
    return OK;
}
