/* The calls that read: greeting a client, reading and checking blocks, and finding roots. */
#include "base/text/text.h"
#include "proto/call_limits.h"
#include "proxyd/api/api_request.h"
#include "proxyd/auth/system_roots.h"
#include "proxyd/read/block_presence.h"
#include "proxyd/read/locate.h"
#include "proxyd/read/roots.h"

#include <stdio.h>
#include <string.h>

enum {
    MAX_WARNINGS = 32,
    STREAM_BYTES = 1 << 20,
    /* A gap before a block is sent as zeros if the block is this many times as large. */
    GAP_FACTOR = 256,
    PAGE_ROOTS = 1024,
    /* A read within this process has no limit on its payload, but its rows must fit an arena. */
    MAX_ROW_BYTES = ARENA_MAX_BYTES / 4
};

/* ---- Hello ---- */

static void warn_of_absent_disks(struct coordinator *coordinator, struct arena *arena,
                                 Pb__HelloReply *reply)
{
    static const char *const complaints[] = {[DISK_ABSENT] = "is absent",
                                             [DISK_FOREIGN] = "belongs to another store",
                                             [DISK_FAILED] = "cannot be used",
                                             [DISK_HUNG] = "hangs"};
    SCOPED_MAP *map = coordinator_map(coordinator);
    for (uint32_t disk = 0; disk < map_disk_count(map) && reply->n_warnings < MAX_WARNINGS;
         disk++) {
        struct disk_status found;
        char line[PATH_MAX + 400];
        if (coordinator_disk_is_up(coordinator, disk) || map_disk_is_removed(map, disk) ||
            (!map_disk_is_needed(map, disk) && !map_disk_serves(map, disk)) ||
            coordinator->ops->describe_absent(coordinator, disk, &found) != OK)
            continue;
        bool has_node = map_is_cluster(map);
        (void)snprintf(line, sizeof line, "the store is degraded: disk %s%s%.255s %s", found.path,
                       has_node ? " of " : "", has_node ? map_disk(map, disk)->node : "",
                       complaints[found.state]);
        VALUE_ADD(arena, reply, warnings, arena_text(arena, line));
    }
}

static status serve_hello(struct api_request *in)
{
    const struct store_info *info = &in->proxy->info;
    Pb__HelloReply *reply = in->call->reply;
    reply->store_id = field_borrow((struct slice){info->id, ID_BYTES});
    reply->width = info->width;
    reply->redundancy = proxy_default_class(in->proxy);
    reply->least_redundancy = grant_least_redundancy(&in->grant, reply->redundancy);
    reply->longest_lock_seconds = grant_longest_lock(&in->grant);
    reply->hash = info->hash;
    reply->address_secret = field_borrow((struct slice){info->address_secret, SECRET_BYTES});
    reply->cut_seed = field_borrow((struct slice){info->cut_seed, SECRET_BYTES});
    reply->key_prefix = arena_bytes(in->arena, text_slice(in->grant.prefix));
    reply->folders = in->api->settings.folders;
    reply->n_folders = in->api->settings.folder_count;
    warn_of_absent_disks(in->proxy->coordinator, in->arena, reply);
    return OK;
}

/* ---- Blocks ---- */

/* A reply to a read, while it is being filled in. */
struct read_delivery {
    struct api_request *in;
    Pb__ReadBlocksReply *reply;
    struct buffer *payload;
    size_t start; /* of the reply's payload in that buffer */
    size_t row_bytes;
    size_t item; /* the index in the request of the block in hand */
    status code;
};

static void put_row(struct read_delivery *delivery, const struct found_block *block, size_t at)
{
    struct arena *arena = delivery->in->arena;
    if (delivery->row_bytes >= MAX_ROW_BYTES)
        return;
    Pb__FoundBlock *row = ROW_ADD(arena, delivery->reply, blocks);
    row->item = (uint32_t)delivery->item;
    row->result = block->result;
    if (block->result != OK)
        return;
    row->encoding = block->packed.encoding;
    row->offset = at - delivery->start;
    row->size = block->packed.payload.size;
    row->pointers = arena_bytes(arena, block->pointers);
    if (delivery->code == OK)
        delivery->code =
            tickets_issue(&delivery->in->checker, block->pointers, arena, &row->tickets);
    delivery->row_bytes += row->pointers.len + row->tickets.len;
}

/* Whether the reply leaves this process, or this store. */
static bool goes_outside(const struct api_request *in)
{
    return in->caller || in->header->is_cross_site;
}

static size_t room_left(const struct read_delivery *delivery)
{
    size_t used = delivery->row_bytes + delivery->payload->size - delivery->start;
    return goes_outside(delivery->in) ? READ_BYTES - MIN(used, READ_BYTES) : SIZE_MAX;
}

/* A key with a prefix must not see the base of a delta, which may belong to another prefix. So the
 * delta is applied here, and the block is sent whole. */
static status put_flattened(struct read_delivery *delivery, const struct found_block *pair)
{
    struct codec_pool *codecs = &delivery->in->proxy->codecs;
    struct buffer *payload = delivery->payload;
    struct codec *codec;
    struct found_block block = {0};
    struct slice data;
    TRY(codec_take(codecs, &codec));
    status code = codec_unpack(codec, &pair->packed, &codec->space, &data);
    if (code == OK)
        code =
            buffer_reserve(payload, data.size)
                ? packer_pack(codec->packer, 1, data, payload->data + payload->size, &block.packed)
                : error_memory();
    block.result = code;
    if (code == OK || code == ERR_CORRUPT)
        put_row(delivery, &block, payload->size);
    if (code == OK && block.packed.encoding == ENCODING_PLAIN)
        buffer_put(payload, data.data, data.size);
    else if (code == OK)
        payload->size += block.packed.payload.size;
    codec_give(codecs, codec);
    return code == ERR_CORRUPT ? OK : code;
}

static void put_copied(void *context, const struct found_block *block)
{
    struct read_delivery *delivery = context;
    struct buffer *payload = delivery->payload;
    if (block->result == OK && block->packed.encoding == ENCODING_PAIR &&
        delivery->in->checker.hmac) {
        if (delivery->code == OK)
            delivery->code = put_flattened(delivery, block);
        return;
    }
    put_row(delivery, block, payload->size);
    if (block->result == OK)
        buffer_put(payload, block->packed.payload.data, block->packed.payload.size);
}

/* Returns where the block lies afterwards, which is at `end` or later. */
static size_t settle_block(struct read_delivery *delivery, struct slice bytes, size_t end)
{
    uint8_t *payload = delivery->payload->data;
    size_t at = (size_t)(bytes.data - payload);
    if (!goes_outside(delivery->in))
        return at;
    if (at - end > bytes.size / GAP_FACTOR) {
        memmove(payload + end, bytes.data, bytes.size);
        return end;
    }
    memset(payload + end, 0, at - end);
    return at;
}

/* The blocks lie in the payload from `end` on. Between them are leftovers of decoding, which must
 * not go outside, so there the gaps are closed or cleared. */
static void put_found(struct read_delivery *delivery, const struct found_blocks *found,
                      const size_t *items, size_t end)
{
    for (size_t i = 0; i < found->list.count; i++) {
        const struct found_block *block = &found->list.items[i];
        struct slice bytes = block->packed.payload;
        delivery->item = items[i];
        if (block->result == OK)
            end = settle_block(delivery, bytes, end);
        if (block->result != ERR_RETRY)
            put_row(delivery, block, end);
        end += block->result == OK ? bytes.size : 0;
    }
    delivery->payload->size = end;
    delivery->reply->met_damage = found->met_damage;
}

/* Turns each delta that came with its base back into the delta alone, with the address of the base
 * in place of pointers. */
static void leave_bases_out(struct found_blocks *found)
{
    for (size_t i = 0; i < found->list.count; i++) {
        struct found_block *block = &found->list.items[i];
        if (block->result == OK && block->packed.encoding == ENCODING_PAIR) {
            block->packed = packed_pair_delta(&block->packed);
            block->pointers = block->base;
        }
    }
}

/* Takes what it can from the cache, and reads the rest. It overwrites `addresses`. */
static status read_addresses(struct read_delivery *delivery, struct address *addresses,
                             struct found_blocks *found)
{
    struct api_request *in = delivery->in;
    const Pb__ReadBlocksRequest *request = in->call->request;
    bool gives_deltas = request->wants_deltas && !in->checker.hmac;
    struct block_cache *cache = gives_deltas ? NULL : in->api->cache;
    size_t count = 0, *items = arena_allocate(in->arena, request->n_blocks * sizeof *items);
    TRY(arena_status(in->arena));
    for (; delivery->item < request->n_blocks && room_left(delivery); delivery->item++) {
        const struct address *address = &addresses[delivery->item];
        if (!cache || !block_cache_get(cache, address, put_copied, delivery)) {
            items[count] = delivery->item;
            addresses[count++] = *address;
        }
    }
    if (count == 0 || !room_left(delivery))
        return delivery->code;
    size_t end = delivery->payload->size;
    TRY(proxy_read(in->proxy, addresses, count, room_left(delivery), found));
    /* A stream is read once, and would push out of the cache what is read again. */
    bool is_stream =
        found->payloads->size - (found->payloads == delivery->payload ? end : 0) > STREAM_BYTES;
    for (size_t i = 0; cache && i < count; i++)
        if (found->list.items[i].result == OK && (!is_stream || found->list.items[i].pointers.size))
            block_cache_add(cache, &addresses[i], &found->list.items[i]);
    if (gives_deltas)
        leave_bases_out(found);
    if (found->payloads == delivery->payload) {
        put_found(delivery, found, items, end);
        return delivery->code;
    }
    for (size_t i = 0; i < count && room_left(delivery); i++) {
        delivery->item = items[i];
        if (found->list.items[i].result != ERR_RETRY)
            put_copied(delivery, &found->list.items[i]);
    }
    delivery->reply->met_damage = found->met_damage;
    return delivery->code;
}

static status serve_read_blocks(struct api_request *in)
{
    const Pb__ReadBlocksRequest *request = in->call->request;
    struct buffer *payload = in->call->payload, private_payload = {0};
    struct read_delivery delivery = {in, in->call->reply, payload, .start = payload->size};
    /* Blocks are read straight into the reply, unless they may bring a base that must stay here. */
    struct found_blocks found = {.payloads = in->checker.hmac ? &private_payload : payload};
    struct address *addresses;
    TRY(request_addresses(in, request->blocks, request->n_blocks, READ_ADDRESSES, &addresses));
    status code = read_addresses(&delivery, addresses, &found);
    found_blocks_free(&found);
    buffer_free(&private_payload);
    return code;
}

static status serve_check_blocks(struct api_request *in)
{
    const Pb__CheckBlocksRequest *request = in->call->request;
    Pb__CheckBlocksReply *reply = in->call->reply;
    Pb__ChainQuery query = {.without = request->without_disks,
                            .n_without = request->n_without_disks};
    struct address *addresses;
    status *results = arena_allocate(in->arena, request->n_blocks * sizeof *results);
    TRY(request_addresses(in, request->blocks, request->n_blocks, ASK_ADDRESSES, &addresses));
    TRY(proxy_check(in->proxy, query, addresses, request->n_blocks, results));
    for (size_t i = 0; i < request->n_blocks; i++)
        VALUE_ADD(in->arena, reply, results, results[i]);
    return OK;
}

static status serve_locate_blocks(struct api_request *in)
{
    const Pb__LocateBlocksRequest *request = in->call->request;
    struct address *addresses;
    TRY(request_addresses(in, request->blocks, request->n_blocks, ASK_ADDRESSES, &addresses));
    return proxy_locate(in->proxy, addresses, request->n_blocks, in->arena, in->call->reply);
}

/* ---- Roots ---- */

static status serve_read_root(struct api_request *in)
{
    const Pb__ReadRootRequest *request = in->call->request;
    Pb__ReadRootReply *reply = in->call->reply;
    TRY(authorize_root_key(&in->grant, slice_of_field(request->key)));
    struct buffer *payload = in->call->payload;
    struct read_delivery delivery = {in, FIELD_NEW(in->arena, reply, found), payload,
                                     .start = payload->size};
    struct found_blocks found = {.payloads = payload};
    struct address address;
    status code = proxy_read_root(in->proxy, slice_of_field(request->key), &address, &found);
    if (code == OK) {
        reply->receipt = arena_bytes(in->arena, found.list.items[0].receipt);
        reply->address = arena_bytes(in->arena, address_slice(&address));
        put_found(&delivery, &found, &(size_t){0}, delivery.start);
    }
    found_blocks_free(&found);
    return code == OK ? delivery.code : code;
}

static status serve_read_root_header(struct api_request *in)
{
    const Pb__ReadRootHeaderRequest *request = in->call->request;
    Pb__ReadRootHeaderReply *reply = in->call->reply;
    SCOPED_BUFFER data = {0}, stored_receipt = {0};
    Pb__Receipt *receipt = NULL;
    TRY(authorize_root_key(&in->grant, slice_of_field(request->key)));
    status code =
        proxy_read_root_data(in->proxy, slice_of_field(request->key), &data, &stored_receipt);
    if (code == OK)
        code = message_unpack(&pb__receipt__descriptor, buffer_slice(&stored_receipt), &receipt);
    if (code == OK)
        reply->data = arena_bytes(in->arena,
                                  (struct slice){data.data, MIN(data.size, receipt->header_bytes)});
    message_free(receipt);
    return code;
}

static status serve_list_roots(struct api_request *in)
{
    const Pb__ListRootsRequest *request = in->call->request;
    Pb__ListRootsReply *reply = in->call->reply;
    struct slice allowed = text_slice(in->grant.prefix);
    struct root_query query = {slice_of_field(request->start), slice_of_field(request->prefix),
                               request->limit ? MIN(request->limit, PAGE_ROOTS) : PAGE_ROOTS,
                               false};
    if (slice_starts_with(allowed, query.prefix))
        query.prefix = allowed;
    if (!slice_starts_with(query.prefix, allowed))
        return OK;
    struct root_list page = {0};
    SCOPED_BUFFER next = {0};
    status code = proxy_find_roots(in->proxy, &query, &page, &next);
    for (size_t i = 0; code == OK && i < page.list.count; i++) {
        struct slice key = root_list_key(&page, i);
        if (!is_system_root_key(key) && is_sites_key(key) == is_sites_key(query.prefix))
            VALUE_ADD(in->arena, reply, keys, arena_bytes(in->arena, key));
    }
    reply->next = arena_bytes(in->arena, buffer_slice(&next));
    if (code == OK)
        code = buffer_status(&next);
    root_list_free(&page);
    return code;
}

const struct api_handler read_handlers[] = {
    {&pb__hello_request__descriptor, serve_hello, "connect", ANYONE, READS},
    {&pb__read_blocks_request__descriptor, serve_read_blocks, "read", READERS, READS},
    {&pb__read_root_request__descriptor, serve_read_root, "read", READERS, READS},
    {&pb__read_root_header_request__descriptor, serve_read_root_header, "list", ANYONE, READS},
    {&pb__check_blocks_request__descriptor, serve_check_blocks, "check blocks", ANYONE, READS},
    {&pb__locate_blocks_request__descriptor, serve_locate_blocks, "locate blocks", READERS, READS},
    {&pb__list_roots_request__descriptor, serve_list_roots, "list", ANYONE, READS},
    {0},
};
