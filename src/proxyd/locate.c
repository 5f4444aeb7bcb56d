/* On which disks some blocks belong, for an operator. */
#include "proxyd/proxy_private.h"

#include "storaged/record.h"

#include <stdlib.h>

struct search {
    struct proxy *proxy;
    const struct address *addresses;
    size_t count;
    struct buffer *out;
    const struct map *map;
    atomic_uint_least64_t *bytes; /* by disk */
};

static status locate_share(void *context, const struct share *share)
{
    const struct search *search = context;
    struct transport *transport = search->proxy->transport;
    const Pb__Supernode *supernode = search->map->pb->supernodes[share->supernode];
    unsigned width = search->map->pb->width;
    struct locations found = {0};
    status code =
        transport->ops->locate(transport, share->prefix, share->addresses, share->count, &found);
    for (size_t i = 0; code == OK && i < found.list.count; i++) {
        const struct location *location = &found.list.items[i];
        if ((i && location[-1].item == location->item) || !copy_is_valid(&location->copy, width))
            continue;
        for (unsigned c = 0; c < width; c++)
            search->bytes[component_disk_in(supernode->components[c],
                                            position_term(location->copy.position))] +=
                slot_size(&location->copy, width);
    }
    locations_free(&found);
    return code;
}

static status locate_all(void *context, struct map *map)
{
    struct search *search = context;
    search->map = map;
    search->bytes = calloc(map->pb->n_disks, sizeof *search->bytes);
    status code = search->bytes ? proxy_for_each_share(search->proxy, map, search->addresses,
                                                       search->count, locate_share, search)
                                : error_memory();
    for (uint32_t disk = 0; code == OK && disk < map->pb->n_disks; disk++) {
        if (search->bytes[disk]) {
            buffer_put_varint(search->out, disk);
            buffer_put_varint(search->out, search->bytes[disk]);
        }
    }
    free((void *)search->bytes);
    return code;
}

status proxy_locate(struct proxy *proxy, const struct address *addresses, size_t count,
                    struct buffer *out)
{
    return proxy_with_map(proxy, locate_all, &(struct search){proxy, addresses, count, .out = out});
}
