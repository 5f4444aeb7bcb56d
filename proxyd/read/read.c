#include "proxyd/read/read.h"

#include "format/container/synchrun.h"
#include "proxyd/read/roots.h"

#include <stdlib.h>

/* One block's way through its copies. The bases of deltas are read beside the blocks that were
 * asked for, since they tend to lie among them. */
struct block_attempt {
    struct found_block block;
    size_t base;    /* the attempt at its base; 0 for none */
    size_t base_at; /* in the locations' pointers; valid if it has a delta */
    bool has_delta;
    uint32_t supernode;
    size_t next, end; /* in the list of locations */
    size_t space_at;  /* in the payloads */
    size_t pointers_at, pointers_size;
    /* A fragment can be wrong and still pass its checksum. Each is then left out in turn. */
    uint32_t distrusted;
};

struct block_read {
    struct proxy *proxy;
    struct map *map;
    const struct address *addresses;
    size_t count;
    size_t max_bytes;
    struct found_blocks *out;
    struct monitor *monitor; /* guards the locations while they are gathered */
    struct locations locations;
    struct addresses bases;
    struct block_attempt *attempts; /* one for each address, and then for each base */
    struct wanted_copy *wanted;
    uint32_t *wanted_items;
    struct keyring_sealer sealer;
    bool is_outdated; /* the map has changed since the read began */
};

void found_blocks_free(struct found_blocks *found)
{
    free(found->list.items);

    buffer_free(&found->pointers);
    *found = (struct found_blocks){0};
}

static const struct address *address_of(const struct block_read *reading, size_t item)
{
    return item < reading->count ? &reading->addresses[item]
                                 : &reading->bases.items[item - reading->count];
}

static struct slice base_of(const struct block_read *reading, size_t item)
{
    return (struct slice){reading->locations.pointers.data + reading->attempts[item].base_at,
                          address_size(address_of(reading, item))};
}

static status take_location(struct block_read *reading, size_t item, uint32_t supernode,
                            struct location location)
{
    struct locations *all = &reading->locations;
    struct block_attempt *attempt = &reading->attempts[item];
    if (location.copy.is_delta) {
        struct slice base = {all->pointers.data + location.pointers_at, location.pointers_size};
        if (!base_is_valid(address_of(reading, item), base))
            return error_new(ERR_IO, "a storage server gave a malformed location");
        if (item >= reading->count ||
            (attempt->has_delta && slice_compare(base, base_of(reading, item)) != 0))
            return OK;
        attempt->has_delta = true;
        attempt->base_at = location.pointers_at;
    } else {
        attempt->pointers_at = location.pointers_at;
        attempt->pointers_size = location.pointers_size;
    }
    if (attempt->next == attempt->end)
        attempt->next = all->list.count;
    TRY(ARRAY_PUSH(&all->list, location));
    attempt->supernode = supernode;
    attempt->end = all->list.count;
    return OK;
}

static status take_locations(struct block_read *reading, const struct routed_addresses *share,
                             const struct locations *found)
{
    struct locations *all = &reading->locations;
    size_t pointers_at = all->pointers.size, first_item = reading->bases.count ? reading->count : 0;
    buffer_put(&all->pointers, found->pointers.data, found->pointers.size);
    TRY(buffer_status(&all->pointers));
    for (size_t i = 0; i < found->list.count; i++) {
        struct location location = found->list.items[i];
        if (location.item >= share->count ||
            !copy_is_valid(&location.copy, reading->proxy->info.width))
            return error_new(ERR_IO, "a storage server gave a malformed location");
        location.pointers_at += (uint32_t)pointers_at;
        TRY(take_location(reading, first_item + share->items[location.item], share->supernode,
                          location));
    }
    return OK;
}

static status locate_share(void *context, const struct routed_addresses *share)
{
    struct block_read *reading = context;
    struct transport *transport = reading->proxy->transport;
    struct locations found = {0};
    status code =
        transport->chain->locate(transport, share->prefix, share->addresses, share->count, &found);
    monitor_lock(reading->monitor);
    if (code == OK)
        code = take_locations(reading, share, &found);
    monitor_unlock(reading->monitor);
    locations_free(&found);
    return code;
}

static status locate_bases(struct block_read *reading)
{
    for (size_t i = 0; i < reading->count; i++) {
        if (!reading->attempts[i].has_delta)
            continue;
        reading->attempts[i].base = reading->count + reading->bases.count;
        TRY(addresses_take(base_of(reading, i), &reading->bases));
    }
    return reading->bases.count
               ? proxy_for_each_share(reading->proxy, reading->map, reading->bases.items,
                                      reading->bases.count, locate_share, reading)
               : OK;
}

/* Gives a block its place in the payloads, and returns how many bytes it takes. */
static size_t place(const struct block_read *reading, struct block_attempt *attempt, size_t at,
                    bool fits)
{
    size_t largest = 0;
    for (size_t i = attempt->next; i < attempt->end; i++)
        largest = MAX(largest, fragments_joined_size(&reading->locations.list.items[i].copy,
                                                     reading->proxy->info.width));
    attempt->block.result = !fits ? ERR_RETRY : largest ? ERR_CORRUPT : ERR_MISSING;
    attempt->space_at = reading->out->payloads->size + at;
    if (!fits)
        attempt->next = attempt->end;
    return fits ? largest : 0;
}

/* A base lies just before its delta. */
static status make_room(struct block_read *reading)
{
    struct found_blocks *out = reading->out;
    size_t total = 0, pointer_bytes = 0;
    for (size_t i = 0; i < reading->count; i++) {
        struct block_attempt *attempt = &reading->attempts[i];
        bool fits = total + pointer_bytes < reading->max_bytes;
        if (attempt->base)
            total += place(reading, &reading->attempts[attempt->base], total, fits);
        total += place(reading, attempt, total, fits);
        pointer_bytes += attempt->pointers_size;
    }
    struct buffer spare = out->pointers;
    out->pointers = reading->locations.pointers;
    reading->locations.pointers = spare;
    return buffer_extend(out->payloads, total) ? OK : error_memory();
}

/* Tells the writer of a damaged copy, so that no backup takes it for a duplicate once it no longer
 * decodes (invariant 5). */
static void report_damage(const struct block_read *reading, const struct wanted_copy *wanted,
                          uint32_t deceptive)
{
    uint32_t components = wanted->damaged | deceptive;
    struct transport *transport = reading->proxy->transport;
    const Pb__Supernode *supernode = map_supernode(reading->map, wanted->supernode);
    if (components && transport->chain->note_damage(
                          transport, supernode_prefix(supernode), 0,
                          &(struct damage){wanted->copy, components, deceptive}, 1) != OK)
        env_log(reading->proxy->env, LOG_INFO, "cannot note damage: %s", error_message());
}

static status finish_attempt(struct block_read *reading, uint32_t item,
                             const struct wanted_copy *wanted)
{
    struct block_attempt *attempt = &reading->attempts[item];
    struct found_block *block = &attempt->block;
    unsigned width = reading->proxy->info.width;
    status code = wanted->decoded ? sealing_keys_open_block(reading->proxy->keys, &reading->sealer,
                                                            address_of(reading, item), wanted->out,
                                                            wanted->copy.size, &block->packed)
                                  : ERR_CORRUPT;
    if (code == OK) {
        report_damage(reading, wanted, attempt->distrusted);
        reading->out->met_damage |= wanted->damaged || attempt->distrusted;
        block->result = OK;
        block->receipt = packed_take_receipt(&block->packed);
        if (attempt->pointers_size)
            block->pointers = (struct slice){reading->out->pointers.data + attempt->pointers_at,
                                             attempt->pointers_size};
        attempt->next = attempt->end;
    } else if (code != ERR_CORRUPT) {
        return code;
    } else if (wanted->decoded && attempt->distrusted != bit(width - 1)) {
        attempt->distrusted = attempt->distrusted ? attempt->distrusted << 1 : 1;
    } else {
        bool unsealable = wanted->decoded || attempt->distrusted;
        report_damage(reading, wanted, unsealable ? low_bits(width) : 0);
        attempt->distrusted = 0;
        attempt->next++;
    }
    return OK;
}

/* Tries each unread block's next copy. Sets `tried` to how many there were. */
static status try_copies(struct block_read *reading, size_t *tried)
{
    *tried = 0;
    for (uint32_t i = 0; i < reading->count + reading->bases.count; i++) {
        const struct block_attempt *attempt = &reading->attempts[i];
        if (attempt->next == attempt->end)
            continue;
        reading->wanted[*tried] = (struct wanted_copy){
            .supernode = attempt->supernode,
            .copy = reading->locations.list.items[attempt->next].copy,
            .distrusted = attempt->distrusted,
            .out = reading->out->payloads->data + attempt->space_at,
        };
        reading->wanted_items[(*tried)++] = i;
    }
    if (*tried)
        TRY(reader_read(reading->proxy->reader, reading->map, reading->wanted, *tried));
    for (size_t i = 0; i < *tried; i++)
        TRY(finish_attempt(reading, reading->wanted_items[i], &reading->wanted[i]));
    return OK;
}

_Static_assert((int)PAIR_TRAILER_BYTES <= (int)TAG_BYTES,
               "a pair fits where its parts were sealed");

static struct found_block join_base(const struct block_read *reading,
                                    const struct block_attempt *attempt)
{
    if (attempt->block.result != OK || attempt->block.packed.encoding != ENCODING_DELTA)
        return attempt->block;
    const struct found_block *base = &reading->attempts[attempt->base].block;
    if (!attempt->base || base->result != OK)
        return (struct found_block){.result = ERR_CORRUPT};
    uint8_t *payloads = reading->out->payloads->data;
    uint8_t *at = payloads + (base->packed.payload.data - payloads);
    return (struct found_block){.packed =
                                    packed_pair(at, &base->packed, attempt->block.packed.payload),
                                .base = {reading->out->pointers.data + attempt->base_at,
                                         address_size(address_of(reading, attempt->base))}};
}

/* A disk whose server holds a lease is working, so another proxy may well reach it. */
static status check_reach(struct coordinator *coordinator, const struct map *map)
{
    bool knows_leases = coordinator_membership(coordinator).current;
    for (uint32_t disk = 0; knows_leases && disk < map_disk_count(map); disk++)
        if ((coordinator->ops->disk_flags(coordinator, disk) & (DISK_FLAG_UP | DISK_FLAG_LEASED)) ==
            DISK_FLAG_LEASED)
            return error_new(ERR_UNAVAILABLE,
                             "the storage server of %s is running, but the proxy cannot reach it",
                             map_disk(map, disk)->node);
    return OK;
}

/* Makes sure that a block which could not be read is really lost. This proxy may be cut off from
 * the disks, or its map may be out of date. */
static status confirm_loss(struct block_read *reading)
{
    struct coordinator *coordinator = reading->proxy->coordinator;
    if (coordinator_membership(coordinator).in_flux)
        return error_new(ERR_UNAVAILABLE, "too many disks have just gone away");
    coordinator->ops->refresh(coordinator);
    SCOPED_MAP *map = coordinator_map(coordinator);
    reading->is_outdated = map_version(map) != map_version(reading->map);
    return reading->is_outdated ? error_new(ERR_RETRY, "the map has changed")
                                : check_reach(coordinator, map);
}

static status run(struct block_read *reading, const struct routed_addresses *only_share)
{
    reading->monitor = monitor_new(reading->proxy->env);
    reading->attempts = calloc(2 * reading->count + 1, sizeof *reading->attempts);
    reading->wanted = calloc(2 * reading->count + 1, sizeof *reading->wanted);
    reading->wanted_items = calloc(2 * reading->count + 1, sizeof *reading->wanted_items);
    if (!reading->monitor || !reading->attempts || !reading->wanted || !reading->wanted_items)
        return error_memory();
    TRY(sealing_keys_begin(reading->proxy->keys, &reading->sealer));
    if (only_share)
        TRY(locate_share(reading, only_share));
    else
        TRY(proxy_for_each_share(reading->proxy, reading->map, reading->addresses, reading->count,
                                 locate_share, reading));
    TRY(locate_bases(reading));
    TRY(make_room(reading));
    for (size_t tried = 1; tried;)
        TRY(try_copies(reading, &tried));
    bool has_lost = false;
    for (size_t i = 0; i < reading->count; i++) {
        TRY(ARRAY_PUSH(&reading->out->list, join_base(reading, &reading->attempts[i])));
        has_lost |= reading->out->list.items[i].result == ERR_CORRUPT;
    }
    return has_lost ? confirm_loss(reading) : OK;
}

static void finish(struct block_read *reading)
{
    monitor_free(reading->monitor);
    keyring_sealer_end(&reading->sealer);
    locations_free(&reading->locations);
    free(reading->bases.items);
    free(reading->attempts);
    free(reading->wanted);
    free(reading->wanted_items);
}

struct read_order {
    struct block_read reading; /* as it starts */
    struct slice key;          /* of a root */
    struct address *root;
    size_t payloads_size;
    bool was_outdated;
};

static status find_root(struct block_read *reading, const struct read_order *order,
                        struct routed_addresses *share)
{
    static const uint32_t item = 0;
    uint32_t index = map_route(reading->map, route_of_key(order->key));
    *share = (struct routed_addresses){index, supernode_prefix(map_supernode(reading->map, index)),
                                       order->root, &item, 1};
    return proxy_find_root(reading->proxy, reading->map, order->key, order->root);
}

static status read_by_map(void *context, struct map *map)
{
    struct read_order *order = context;
    struct block_read reading = order->reading;
    struct routed_addresses share;
    reading.map = map;
    reading.out->list.count = 0;
    reading.out->payloads->size = order->payloads_size;
    buffer_clear(&reading.out->pointers);
    status code = order->root ? find_root(&reading, order, &share) : OK;
    if (code == OK)
        code = run(&reading, order->root ? &share : NULL);
    order->was_outdated = reading.is_outdated;
    finish(&reading);
    return code;
}

static status read_by_newest_map(struct proxy *proxy, struct read_order *order)
{
    status code;
    do
        code = proxy_with_map(proxy, read_by_map, order);
    while (code == ERR_RETRY && order->was_outdated);
    return code;
}

status proxy_read(struct proxy *proxy, const struct address *addresses, size_t count,
                  size_t max_bytes, struct found_blocks *out)
{
    struct read_order order = {{proxy, NULL, addresses, count, max_bytes, .out = out},
                               .payloads_size = out->payloads->size};
    return read_by_newest_map(proxy, &order);
}

status proxy_read_root(struct proxy *proxy, struct slice key, struct address *address,
                       struct found_blocks *out)
{
    struct read_order order = {
        {proxy, NULL, address, 1, SIZE_MAX, .out = out}, key, address, out->payloads->size, false};
    return read_by_newest_map(proxy, &order);
}

status proxy_read_root_data(struct proxy *proxy, struct slice key, struct buffer *data,
                            struct buffer *receipt)
{
    SCOPED_BUFFER payloads = {0};
    struct found_blocks found = {.payloads = &payloads};
    struct address address;
    struct codec *codec = NULL;
    status code = proxy_read_root(proxy, key, &address, &found);
    const struct found_block *root = found.list.items;
    if (code == OK && root->result != OK)
        code = error_new(ERR_CORRUPT, "the root cannot be rebuilt from the disks that are left");
    if (code == OK)
        code = codec_take(&proxy->codecs, &codec);
    struct block block = {.pointers = code == OK ? root->pointers : (struct slice){0}, .key = key};
    if (code == OK && (code = codec_open(codec, &root->packed, &block, &address)) == OK) {
        buffer_put(data, block.data.data, block.data.size);
        if (receipt)
            buffer_put(receipt, root->receipt.data, root->receipt.size);
        code = receipt && receipt->failed ? error_memory() : buffer_status(data);
    }
    codec_give(&proxy->codecs, codec);
    found_blocks_free(&found);
    return code;
}
