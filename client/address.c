/* Public addresses, the tickets in them, and the regions that they may lie in. */
#include "client/private.h"

#include <string.h>

size_t sherd_address_size(const sherd_address *address)
{
    static const uint8_t none[TICKET_BYTES];
    size_t size = address_size(address_inside(address));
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
