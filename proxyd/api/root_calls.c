/* The calls that read many roots at once, so that a listing of snapshots takes a
 * client one round trip. */
#include "base/text/text.h"
#include "proxyd/api/api_request.h"
#include "proxyd/auth/system_roots.h"
#include "proxyd/read/health.h"
#include "proxyd/read/read.h"
#include "proxyd/read/root_check.h"
#include "proxyd/read/roots.h"
#include "proxyd/send_gc_calls.h"

enum {
    READ_SIDE_BY_SIDE = 8
};

/* No further root is begun after the first, and none is checked for longer than the second. */
static const int64_t reply_after_ns = 30 * SECOND_NS, check_limit_ns = 600 * SECOND_NS;

struct inspected_root {
    struct slice key;
    status result, check;
    struct address address;
    struct buffer data, pointers, receipt;
    int64_t until_seconds;
};

struct root_inspection {
    struct proxy *proxy;
    const Pb__ReadRootsRequest *request;
    bool has_losses;
    struct inspected_root roots[READ_SIDE_BY_SIDE];
};

static status open_root(struct proxy *proxy, const struct found_block *found,
                        struct inspected_root *root)
{
    struct codec *codec;
    struct block block = {.pointers = found->pointers, .key = root->key};
    if (found->result != OK)
        return ERR_CORRUPT;
    TRY(buffer_set(&root->pointers, found->pointers));
    TRY(buffer_set(&root->receipt, found->receipt));
    TRY(codec_take(&proxy->codecs, &codec));
    status code = codec_open(codec, &found->packed, &block, &root->address);
    if (code == OK)
        code = buffer_set(&root->data, block.data);
    codec_give(&proxy->codecs, codec);
    return code;
}

static status read_root(struct proxy *proxy, struct inspected_root *root)
{
    SCOPED_BUFFER payloads = {0};
    struct found_blocks found = {.payloads = &payloads};
    status code = proxy_read_root(proxy, root->key, &root->address, &found);
    if (code == OK)
        code = open_root(proxy, &found.list.items[0], root);
    found_blocks_free(&found);
    return code;
}

static bool concerns_one_root(status code)
{
    return code == OK || code == ERR_MISSING || code == ERR_CORRUPT || code == ERR_NEWER;
}

static status inspect_root(void *context, size_t index)
{
    struct root_inspection *inspection = context;
    struct proxy *proxy = inspection->proxy;
    struct inspected_root *root = &inspection->roots[index];
    if (inspection->request->wants_lock)
        TRY(proxy_find_lock(proxy, root->key, &root->until_seconds));
    root->result = inspection->request->wants_data ? read_root(proxy, root) : OK;
    if (!concerns_one_root(root->result))
        return root->result;
    if (inspection->has_losses)
        root->check = proxy_check_root(proxy, root->key, env_now_ns(proxy->env) + check_limit_ns);
    return concerns_one_root(root->check) || root->check == ERR_RETRY ? OK : root->check;
}

static status put_header(struct api_request *in, const struct inspected_root *root,
                         Pb__ReadRootsReply__Row *row)
{
    Pb__Receipt *receipt;
    TRY(message_unpack(&pb__receipt__descriptor, buffer_slice(&root->receipt), &receipt));
    row->is_header_only = true;
    row->data = arena_bytes(
        in->arena, (struct slice){root->data.data, MIN(root->data.size, receipt->header_bytes)});
    message_free(receipt);
    return OK;
}

static status put_row(struct api_request *in, const struct inspected_root *root, size_t *bytes)
{
    const Pb__ReadRootsRequest *request = in->call->request;
    Pb__ReadRootsReply *reply = in->call->reply;
    Pb__ReadRootsReply__Row *row = ROW_ADD(in->arena, reply, roots);
    row->result = root->result;
    row->check = root->check;
    row->until_seconds = root->until_seconds;
    if (root->result != OK || !request->wants_data)
        return OK;
    row->receipt = arena_bytes(in->arena, buffer_slice(&root->receipt));
    if (in->grant.role == ROLE_WRITE) {
        TRY(put_header(in, root, row));
    } else {
        row->data = arena_bytes(in->arena, buffer_slice(&root->data));
        row->pointers = arena_bytes(in->arena, buffer_slice(&root->pointers));
        row->address = arena_bytes(in->arena, address_slice(&root->address));
        TRY(tickets_issue(&in->checker, buffer_slice(&root->pointers), in->arena, &row->tickets));
    }
    *bytes += row->data.len + row->pointers.len + row->tickets.len + row->receipt.len;
    return OK;
}

/* Adds the rows of some more roots, from the first that has none. */
static status serve_some(struct api_request *in, struct root_inspection *inspection, size_t *bytes)
{
    const Pb__ReadRootsReply *reply = in->call->reply;
    size_t first = reply->n_roots;
    size_t count =
        MIN(inspection->request->n_keys - first, inspection->has_losses ? 2 : READ_SIDE_BY_SIDE);
    for (size_t i = 0; i < count; i++)
        inspection->roots[i] =
            (struct inspected_root){.key = slice_of_field(inspection->request->keys[first + i])};
    status code = proxy_fan_out(in->proxy, count, inspect_root, inspection);
    for (size_t i = 0; i < count; i++) {
        struct inspected_root *root = &inspection->roots[i];
        if (code == OK && *bytes < READ_BYTES)
            code = put_row(in, root, bytes);
        buffer_free(&root->data);
        buffer_free(&root->pointers);
        buffer_free(&root->receipt);
    }
    return code == OK ? arena_status(in->arena) : code;
}

static status serve_read_roots(struct api_request *in)
{
    const Pb__ReadRootsRequest *request = in->call->request;
    const Pb__ReadRootsReply *reply = in->call->reply;
    struct root_inspection inspection = {in->proxy, .request = request};
    struct chain_health health;
    if (request->n_keys > READ_ROOTS)
        return error_new(ERR_INVALID, "this call takes at most %d keys", READ_ROOTS);
    for (size_t i = 0; i < request->n_keys; i++)
        TRY(authorize_root_key(&in->grant, slice_of_field(request->keys[i])));
    /* In a store that knows of no loss, every root is whole. */
    if (request->wants_check) {
        TRY(proxy_assess(in->proxy, (Pb__ChainQuery){.losses_only = true}, &health));
        inspection.has_losses = health.lost_blocks > 0;
    }
    int64_t deadline_ns = env_now_ns(in->proxy->env) + reply_after_ns;
    for (size_t bytes = 0; reply->n_roots < request->n_keys && bytes < READ_BYTES &&
                           (reply->n_roots == 0 || env_now_ns(in->proxy->env) < deadline_ns);)
        TRY(serve_some(in, &inspection, &bytes));
    return OK;
}

static status serve_list_root_addresses(struct api_request *in)
{
    const Pb__ListRootAddressesRequest *request = in->call->request;
    Pb__ListRootAddressesReply *reply = in->call->reply;
    struct root_query query = {slice_of_field(request->start), text_slice(in->grant.prefix),
                               READ_ROOTS, false};
    struct root_list page = {0};
    SCOPED_BUFFER next = {0};
    status code = proxy_find_roots(in->proxy, &query, &page, &next);
    for (size_t i = 0; code == OK && i < page.list.count; i++) {
        struct slice key = root_list_key(&page, i);
        if (is_system_root_key(key))
            continue;
        VALUE_ADD(in->arena, reply, keys, arena_bytes(in->arena, key));
        VALUE_ADD(in->arena, reply, addresses,
                  arena_bytes(in->arena, address_slice(&page.list.items[i].address)));
    }
    reply->next = arena_bytes(in->arena, buffer_slice(&next));
    root_list_free(&page);
    return code;
}

const struct api_handler root_handlers[] = {
    {&pb__list_root_addresses_request__descriptor, serve_list_root_addresses, "read", READERS,
     READS},
    {&pb__read_roots_request__descriptor, serve_read_roots, "list", ANYONE, READS},
    {0},
};
