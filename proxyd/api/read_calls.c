/* The calls that read blocks and find roots. */
#include "proxyd/api/api_private.h"

#include "base/text/text.h"
#include "proto/call_limits.h"
#include "proto/message.h"
#include "proxyd/api/site_port.h"
#include "proxyd/auth/system_roots.h"

#include <stdlib.h>
#include <string.h>

enum {
    PAGE_ROOTS = 1024
};

status visit_take_addresses(struct visit *visit, size_t limit, struct addresses *out)
{
    struct addresses lacking = {0};
    status code = OK;
    while (code == OK && visit->rows.left) {
        struct address address;
        address_take(&visit->rows, &address);
        struct slice ticket = cursor_sized(&visit->rows);
        visit->rows.failed |= address_is_root(&address);
        code = list_status(&visit->rows);
        if (code == OK && visit->caller && out->count == limit)
            code = error_new(ERR_INVALID, "this call takes at most %zu addresses", limit);
        if (code == OK)
            code = ticket_check(&visit->checker, address_slice(&address), ticket, &lacking);
        if (code == OK && lacking.count)
            code = error_new(ERR_REFUSED, "the key '%s' reads only what its own roots lead to",
                             visit->grant.name);
        if (code == OK)
            code = ARRAY_PUSH(out, address);
    }
    free(lacking.items);
    return code;
}

/* The rows of a reply come in any order, and each names its item. One without a row is asked for
 * again. */
struct read_delivery {
    struct visit *visit;
    size_t start; /* of the reply's payload in its buffer */
    size_t item;
    status code;
};

static void put_row(struct read_delivery *delivery, const struct found_block *block, size_t at)
{
    struct visit *visit = delivery->visit;
    buffer_put_varint(&visit->list, delivery->item);
    buffer_put_u8(&visit->list, (uint8_t)block->result);
    if (block->result != OK)
        return;
    buffer_put_u8(&visit->list, block->packed.encoding);
    buffer_put_varint(&visit->list, at - delivery->start);
    buffer_put_varint(&visit->list, block->packed.payload.size);
    buffer_put_sized(&visit->list, block->pointers.data, block->pointers.size);
    if (delivery->code == OK)
        delivery->code = ticket_issue(&visit->checker, block->pointers, &visit->list);
}

/* Whether the reply leaves this process, or this store. */
static bool goes_to_other_site(const struct visit *visit)
{
    return visit->caller || visit->request->is_foreign;
}

static size_t room_left(const struct read_delivery *delivery)
{
    const struct visit *visit = delivery->visit;
    size_t used = visit->list.size + visit->payload->size - delivery->start;
    return goes_to_other_site(visit) ? READ_BYTES - MIN(used, READ_BYTES) : SIZE_MAX;
}

/* A base may belong to another prefix, so it does not leave us. */
static status put_flattened(struct read_delivery *delivery, const struct found_block *pair)
{
    struct visit *visit = delivery->visit;
    struct buffer *payload = visit->payload;
    struct codec *codec;
    struct found_block block = {0};
    struct slice data;
    TRY(codec_take(&visit->proxy->codecs, &codec));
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
    codec_give(&visit->proxy->codecs, codec);
    return code == ERR_CORRUPT ? OK : code;
}

static void put_copied(void *context, const struct found_block *block)
{
    struct read_delivery *delivery = context;
    struct buffer *payload = delivery->visit->payload;
    if (block->result == OK && block->packed.encoding == ENCODING_PAIR &&
        delivery->visit->checker.hmac) {
        if (delivery->code == OK)
            delivery->code = put_flattened(delivery, block);
        return;
    }
    put_row(delivery, block, payload->size);
    if (block->result == OK)
        buffer_put(payload, block->packed.payload.data, block->packed.payload.size);
}

/* The blocks lie in the payload from `end` on, with leftovers between that must not leave us. */
static void put_found(struct read_delivery *delivery, const struct found_blocks *found,
                      const size_t *items, size_t end)
{
    struct visit *visit = delivery->visit;
    for (size_t i = 0; i < found->list.count; i++) {
        const struct found_block *block = &found->list.items[i];
        struct slice bytes = block->packed.payload;
        delivery->item = items[i];
        if (block->result == OK && goes_to_other_site(visit))
            memmove(visit->payload->data + end, bytes.data, bytes.size);
        else if (block->result == OK)
            end = (size_t)(bytes.data - visit->payload->data);
        if (block->result != ERR_RETRY)
            put_row(delivery, block, end);
        end += block->result == OK ? bytes.size : 0;
    }
    visit->payload->size = end;
    visit->reply.met_damage = found->met_damage;
}

/* Each then has its base in place of pointers. */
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

static status read_addresses(struct visit *visit, struct addresses *addresses, size_t *items,
                             struct found_blocks *found)
{
    bool gives_deltas = visit->request->wants_deltas && !visit->checker.hmac;
    struct block_cache *cache = gives_deltas ? NULL : visit->api->cache;
    struct read_delivery delivery = {visit, visit->payload->size, 0, OK};
    size_t count = 0;
    for (; delivery.item < addresses->count && room_left(&delivery); delivery.item++) {
        const struct address *address = &addresses->items[delivery.item];
        if (!cache || !block_cache_get(cache, address, put_copied, &delivery)) {
            items[count] = delivery.item;
            addresses->items[count++] = *address;
        }
    }
    if (count == 0 || !room_left(&delivery))
        return delivery.code;
    size_t end = visit->payload->size;
    TRY(proxy_read(visit->proxy, addresses->items, count, room_left(&delivery), found));
    for (size_t i = 0; cache && i < count; i++)
        if (found->list.items[i].result == OK)
            block_cache_add(cache, &addresses->items[i], &found->list.items[i]);
    if (gives_deltas)
        leave_bases_out(found);
    if (found->payloads == visit->payload) {
        put_found(&delivery, found, items, end);
        return delivery.code;
    }
    for (size_t i = 0; i < count && room_left(&delivery); i++) {
        delivery.item = items[i];
        if (found->list.items[i].result != ERR_RETRY)
            put_copied(&delivery, &found->list.items[i]);
    }
    visit->reply.met_damage = found->met_damage;
    return delivery.code;
}

status serve_read(struct visit *visit)
{
    struct addresses addresses = {0};
    struct buffer aside = {0};
    struct found_blocks found = {.payloads = visit->checker.hmac ? &aside : visit->payload};
    size_t *items = NULL;
    status code = visit_take_addresses(visit, READ_ADDRESSES, &addresses);
    if (code == OK && !(items = calloc(addresses.count + 1, sizeof *items)))
        code = error_memory();
    if (code == OK)
        code = read_addresses(visit, &addresses, items, &found);
    found_blocks_free(&found);
    buffer_free(&aside);
    free(items);
    free(addresses.items);
    return code;
}

status serve_read_root(struct visit *visit)
{
    TRY(visit_check_key(visit));
    struct read_delivery delivery = {visit, visit->payload->size, 0, OK};
    struct found_blocks found = {.payloads = visit->payload};
    struct address address;
    status code =
        proxy_read_root(visit->proxy, slice_of_field(visit->request->key), &address, &found);
    if (code == OK) {
        struct slice receipt = found.list.items[0].receipt;
        buffer_put(&visit->detail, receipt.data, receipt.size);
        address_put(&visit->address, &address);
        put_found(&delivery, &found, &(size_t){0}, delivery.start);
    }
    found_blocks_free(&found);
    return code == OK ? delivery.code : code;
}

static status put_header(struct visit *visit, const struct found_block *root)
{
    if (root->result != OK)
        return error_new(ERR_CORRUPT, "the root cannot be rebuilt from the disks that are left");
    Pb__Receipt *receipt;
    TRY(message_unpack(&pb__receipt__descriptor, root->receipt, &receipt));
    size_t header_bytes = receipt->header_bytes;
    message_free(receipt);
    struct codec *codec;
    struct slice data;
    TRY(codec_take(&visit->proxy->codecs, &codec));
    status code = codec_unpack(codec, &root->packed, &codec->space, &data);
    if (code == OK)
        buffer_put(&visit->list, data.data, MIN(data.size, header_bytes));
    codec_give(&visit->proxy->codecs, codec);
    return code;
}

status serve_read_root_header(struct visit *visit)
{
    TRY(visit_check_key(visit));
    struct buffer payloads = {0};
    struct found_blocks found = {.payloads = &payloads};
    struct address address;
    status code =
        proxy_read_root(visit->proxy, slice_of_field(visit->request->key), &address, &found);
    if (code == OK)
        code = put_header(visit, &found.list.items[0]);
    found_blocks_free(&found);
    buffer_free(&payloads);
    return code;
}

status serve_check(struct visit *visit)
{
    struct addresses addresses = {0};
    status *results = NULL;
    status code = visit_take_addresses(visit, ASK_ADDRESSES, &addresses);
    if (code == OK && !(results = calloc(addresses.count + 1, sizeof *results)))
        code = error_memory();
    if (code == OK)
        code = proxy_check(visit->proxy, &visit->disks, addresses.items, addresses.count, results);
    for (size_t i = 0; code == OK && i < addresses.count; i++)
        buffer_put_u8(&visit->list, (uint8_t)results[i]);
    free(results);
    free(addresses.items);
    return code;
}

status serve_locate(struct visit *visit)
{
    struct addresses addresses = {0};
    status code = visit_take_addresses(visit, ASK_ADDRESSES, &addresses);
    if (code == OK)
        code = proxy_locate(visit->proxy, addresses.items, addresses.count, &visit->list);
    free(addresses.items);
    return code;
}

status serve_list_roots(struct visit *visit)
{
    struct slice allowed = text_slice(visit->grant.prefix);
    struct root_query query = {slice_of_field(visit->request->start),
                               slice_of_field(visit->request->key), PAGE_ROOTS, false};
    if (visit->request->limit)
        query.limit = MIN(visit->request->limit, PAGE_ROOTS);
    if (slice_starts_with(allowed, query.prefix))
        query.prefix = allowed;
    if (!slice_starts_with(query.prefix, allowed))
        return OK;
    struct root_list page = {0};
    status code = proxy_find_roots(visit->proxy, &query, &page, &visit->next);
    for (size_t i = 0; code == OK && i < page.list.count; i++) {
        struct slice key = root_list_key(&page, i);
        if (!is_system_root_key(key) && is_sites_key(key) == is_sites_key(query.prefix))
            buffer_put_sized(&visit->list, key.data, key.size);
    }
    root_list_free(&page);
    return code;
}
