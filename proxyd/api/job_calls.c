/* The calls that write, all of which belong to a job. Unless the client is trusted, the proxy
 * checks every block against its address, so that no client can plant false data under a true
 * address. */
#include "format/block/head.h"
#include "proto/call_limits.h"
#include "proxyd/api/api_request.h"
#include "proxyd/api/site_calls.h"
#include "proxyd/write/site_deltas.h"

#include <stdlib.h>
#include <string.h>

static status serve_open_job(struct api_request *in)
{
    const Pb__OpenJobRequest *request = in->call->request;
    Pb__ProxyReplyHeader *reply_header = in->call->reply_header;
    Pb__OpenJobReply *reply = in->call->reply;
    struct job *job;
    bool may_reuse;
    TRY(job_open(in->proxy, request->resumes ? request->generation : NO_JOB,
                 request->default_redundancy, &job, &may_reuse));
    reply_header->generation = job_generation(job);
    reply->may_reuse = may_reuse;
    return job_table_add(in->api->jobs,
                         (struct job_name){in->caller, slice_of_field(in->header->job)}, job);
}

/* The API server drops the job once this has returned. */
static status serve_close_job(struct api_request *in)
{
    (void)in;
    return OK;
}

static status check_block_count(size_t count)
{
    return count <= ASK_ADDRESSES
               ? OK
               : error_new(ERR_INVALID, "this call takes at most %d blocks", ASK_ADDRESSES);
}

/* A class that is too weak for the key is raised, and not refused, since the store's default may
 * have risen while a backup runs. */
static uint8_t least_class(const struct api_request *in)
{
    return (uint8_t)grant_least_redundancy(&in->grant, proxy_default_class(in->proxy));
}

/* ---- Finding what is missing ---- */

static status check_proof(struct codec *codec, struct slice shown, const struct address *address)
{
    struct proof proof = {{0}};
    struct address proven;
    if (shown.size == sizeof proof)
        memcpy(proof.bytes, shown.data, sizeof proof);
    TRY(hasher_address_of_proof(codec->hasher, &proof, &proven));
    TRY(hasher_route_like(codec->hasher, address, &proven));
    if (!address_equal(&proven, address))
        return error_new(ERR_REFUSED,
                         "a key with a prefix must show that it has a block's contents");
    return OK;
}

static status read_queries(struct api_request *in, struct codec *codec,
                           struct missing_query *queries)
{
    const Pb__FindMissingRequest *request = in->call->request;
    uint8_t least = least_class(in);
    for (size_t i = 0; i < request->n_blocks; i++) {
        const Pb__FindMissingRequest__Row *row = request->blocks[i];
        if (row->redundancy == 0 || row->redundancy > UINT8_MAX)
            return field_out_of_range();
        queries[i] = (struct missing_query){.redundancy = (uint8_t)MAX(row->redundancy, least)};
        TRY(address_from_field(row->address, &queries[i].address));
        if (in->checker.hmac)
            TRY(check_proof(codec, slice_of_field(row->proof), &queries[i].address));
    }
    return OK;
}

static status serve_find_missing(struct api_request *in)
{
    const Pb__FindMissingRequest *request = in->call->request;
    Pb__FindMissingReply *reply = in->call->reply;
    struct codec *codec;
    TRY(check_block_count(request->n_blocks));
    struct missing_query *queries = arena_allocate(in->arena, request->n_blocks * sizeof *queries);
    TRY(arena_status(in->arena));
    TRY(codec_take(&in->proxy->codecs, &codec));
    status code = read_queries(in, codec, queries);
    codec_give(&in->proxy->codecs, codec);
    TRY(code);
    /* Whoever knows the addresses under a block with pointers can make its proof. So a key with a
     * prefix always sends such a block, with the tickets of its children. */
    TRY(job_find_missing(in->job, queries, request->n_blocks,
                         in->checker.hmac || request->leaves_only));
    for (size_t i = 0; i < request->n_blocks; i++) {
        Pb__FindMissingReply__Row *row = ROW_ADD(in->arena, reply, blocks);
        row->is_missing = queries[i].missing;
        if (!row->is_missing)
            TRY(tickets_issue(&in->checker, address_slice(&queries[i].address), in->arena,
                              &row->ticket));
    }
    return OK;
}

/* ---- Putting ---- */

/* The blocks of one put, or its root. */
struct put {
    struct slice key; /* of a root */
    struct payload_cursor *payload;
    unsigned level;
    struct packed_block *blocks;
    size_t count;
    struct addresses missing;
    struct buffer expanded; /* the data of those that came as deltas */
};

/* A base whose ticket the key lacks is ignored, as one that is gone would be. */
static status read_base(struct api_request *in, const Pb__BlockRef *base, unsigned level,
                        struct packed_block *block)
{
    TRY(address_from_field(base->address, &block->base));
    status code = ticket_check(&in->checker, &block->base, slice_of_field(base->ticket));
    if (code == ERR_REFUSED)
        block->base = (struct address){{0}};
    if (!in->caller)
        block->level = (uint8_t)MIN(level, MAX_LEVEL);
    return code == ERR_REFUSED ? OK : code;
}

static status read_blocks(struct api_request *in, Pb__NewBlock *const *rows, struct put *put)
{
    /* Whether a delta fits its address tells about its base, so the sender must be allowed to read.
     */
    bool takes_deltas = in->header->is_cross_site && in->grant.role != ROLE_WRITE && !put->key.size;
    uint8_t least = least_class(in);
    for (size_t i = 0; i < put->count; i++) {
        const Pb__NewBlock *row = rows[i];
        struct packed_block *block = &put->blocks[i];
        *block = (struct packed_block){
            .redundancy = row->redundancy ? (uint8_t)MAX(row->redundancy, least) : 0,
            .packed = {(uint8_t)row->encoding, payload_take(put->payload, row->size)},
            .pointers = slice_of_field(row->pointers),
            .key = put->key,
        };
        if (row->redundancy > UINT8_MAX || row->encoding > UINT8_MAX ||
            row->size > BLOCK_MAX_BYTES || put->payload->in.failed ||
            row->encoding == ENCODING_PAIR || (row->encoding == ENCODING_DELTA && !takes_deltas))
            return field_out_of_range();
        TRY(address_from_field(row->address, &block->address));
        if (row->delta_base)
            TRY(read_base(in, row->delta_base, put->level, block));
        TRY(pointers_check(block->pointers));
        TRY(tickets_check(&in->checker, block->pointers, slice_of_field(row->tickets),
                          &put->missing));
    }
    /* This is answered as if the children were absent, so that a client with another key's
     * addresses in its cache writes them anew. */
    if (put->missing.count)
        return error_new(ERR_MISSING, "%zu pointer(s) name a block that the key '%s' has not shown",
                         put->missing.count, in->grant.name);
    return OK;
}

static status verify_blocks(struct api_request *in, const struct put *put)
{
    struct codec *codec;
    TRY(codec_take(&in->proxy->codecs, &codec));
    status code = OK;
    for (size_t i = 0; code == OK && i < put->count; i++) {
        const struct packed_block *packed = &put->blocks[i];
        struct block block = {.pointers = packed->pointers, .key = packed->key};
        code = codec_open(codec, &packed->packed, &block, &packed->address);
    }
    codec_give(&in->proxy->codecs, codec);
    return code == ERR_CORRUPT ? error_wrap(ERR_INVALID, "refused") : code;
}

/* Reads and checks the blocks. The caller ends the put whatever has happened. */
static status put_begin(struct api_request *in, Pb__NewBlock *const *rows, struct put *put)
{
    TRY(check_block_count(put->count));
    put->blocks = arena_allocate(in->arena, put->count * sizeof *put->blocks);
    TRY(arena_status(in->arena));
    TRY(read_blocks(in, rows, put));
    TRY(deltas_expand(in->proxy, put->blocks, put->count, &put->expanded, &put->missing));
    return in->is_trusted && !in->header->is_cross_site ? OK : verify_blocks(in, put);
}

static status put_end(struct api_request *in, struct put *put, status code)
{
    Pb__ProxyReplyHeader *reply = in->call->reply_header;
    for (size_t i = 0; code == ERR_MISSING && i < put->missing.count; i++)
        VALUE_ADD(in->arena, reply, missing,
                  arena_bytes(in->arena, address_slice(&put->missing.items[i])));
    buffer_free(&put->expanded);
    free(put->missing.items);
    return code;
}

static status serve_put_blocks(struct api_request *in)
{
    const Pb__PutBlocksRequest *request = in->call->request;
    Pb__PutBlocksReply *reply = in->call->reply;
    struct payload_cursor payload = rpc_payload(in->call);
    struct put put = {.payload = &payload, .level = request->level, .count = request->n_blocks};
    status code = put_begin(in, request->blocks, &put);
    if (code == OK)
        code = job_put(in->job, put.blocks, put.count, &put.missing, &reply->shrunk_bytes);
    for (size_t i = 0; code == OK && in->checker.hmac && i < put.count; i++) {
        ProtobufCBinaryData ticket;
        code =
            tickets_issue(&in->checker, address_slice(&put.blocks[i].address), in->arena, &ticket);
        VALUE_ADD(in->arena, reply, tickets, ticket);
    }
    return put_end(in, &put, code);
}

/* A copy of a root keeps the receipt of the store that first took it. A write key may not supply
 * one, since it could then lie about who wrote the root and when. */
static status make_receipt(const struct api_request *in, const Pb__PutRootRequest *request,
                           struct buffer *out)
{
    if (request->is_copy && in->grant.role == ROLE_WRITE)
        return error_new(ERR_REFUSED, "'%s' is a write key, and cannot copy a root from a site",
                         in->grant.name);
    if (request->is_copy && request->receipt.len > RECEIPT_MAX_BYTES)
        return error_new(ERR_INVALID, "a root's receipt has at most %d bytes", RECEIPT_MAX_BYTES);
    if (request->is_copy) {
        buffer_put(out, request->receipt.data, request->receipt.len);
        return buffer_status(out);
    }
    struct author author;
    Pb__Receipt receipt = PB__RECEIPT__INIT;
    receipt.arrived_ns = env_wall_ns(in->proxy->env);
    receipt.key_name = field_borrow(request_author(in, &author));
    receipt.role = in->grant.role;
    receipt.header_bytes = request->header_bytes;
    return message_pack(&receipt.base, out);
}

static status put_root(struct api_request *in, const Pb__PutRootRequest *request,
                       struct payload_cursor *payload)
{
    struct put put = {slice_of_field(request->key), payload, .count = 1};
    struct buffer receipt = {0};
    TRY(authorize_root_key(&in->grant, put.key));
    TRY(request_check_sites_key(in, put.key));
    if (!request->root)
        return error_new(ERR_INVALID, "a root is one block");
    status code = put_begin(in, &request->root, &put);
    if (code == OK)
        code = make_receipt(in, request, &receipt);
    if (code == OK) {
        put.blocks[0].receipt = buffer_slice(&receipt);
        code = job_put_root(in->job, &put.blocks[0], &put.missing);
    }
    buffer_free(&receipt);
    return put_end(in, &put, code);
}

static status serve_put_root(struct api_request *in)
{
    struct payload_cursor payload = rpc_payload(in->call);
    return put_root(in, in->call->request, &payload);
}

static status serve_copy_roots(struct api_request *in)
{
    const Pb__CopyRootsRequest *request = in->call->request;
    Pb__CopyRootsReply *reply = in->call->reply;
    struct payload_cursor payload = rpc_payload(in->call);
    if (request->n_roots > CHANGE_ROOTS)
        return error_new(ERR_INVALID, "this call takes at most %d roots", CHANGE_ROOTS);
    for (; reply->written < request->n_roots; reply->written++) {
        const Pb__CopyRootsRequest__Row *row = request->roots[reply->written];
        status code = row->put ? OK : field_out_of_range();
        if (code == OK && row->until_seconds)
            code = request_extend_lock(in, slice_of_field(row->put->key), row->until_seconds);
        if (code == OK)
            code = put_root(in, row->put, &payload);
        if (code != OK)
            return reply->written && code != ERR_UNAVAILABLE && code != ERR_FENCED ? OK : code;
    }
    return OK;
}

static status serve_flush_job(struct api_request *in)
{
    return job_flush(in->job);
}

/* ---- The lease ---- */

static status serve_renew_job(struct api_request *in)
{
    Pb__RenewJobReply *reply = in->call->reply;
    reply->is_behind = job_renew(in->job);
    return OK;
}

static status serve_checkpoint_job(struct api_request *in)
{
    const Pb__CheckpointJobRequest *request = in->call->request;
    struct slice lineage = slice_of_field(request->lineage);
    struct address *addresses;
    if (lineage.size && lineage.size != NUMBERED_ID_BYTES)
        return error_new(ERR_INVALID, "a lineage has %d bytes", NUMBERED_ID_BYTES);
    TRY(request_addresses(in, request->frontier, request->n_frontier, BLOCK_MAX_POINTERS,
                          &addresses));
    struct addresses frontier = {0};
    TRY(ARRAY_RESERVE(&frontier, request->n_frontier));
    for (; frontier.count < request->n_frontier; frontier.count++)
        frontier.items[frontier.count] = addresses[frontier.count];
    status code =
        job_checkpoint(in->job, lineage.size ? lineage.data : NULL, request->sequence, &frontier);
    free(frontier.items);
    return code;
}

const struct api_handler job_handlers[] = {
    {&pb__open_job_request__descriptor, serve_open_job, "write", WRITERS, WRITES},
    {&pb__close_job_request__descriptor, serve_close_job, "write", WRITERS, IN_JOB},
    {&pb__find_missing_request__descriptor, serve_find_missing, "write", WRITERS, IN_JOB},
    {&pb__put_blocks_request__descriptor, serve_put_blocks, "write", WRITERS, IN_JOB},
    {&pb__put_root_request__descriptor, serve_put_root, "write", WRITERS, IN_JOB},
    {&pb__copy_roots_request__descriptor, serve_copy_roots, "write", READERS &WRITERS, IN_JOB},
    {&pb__flush_job_request__descriptor, serve_flush_job, "write", WRITERS, IN_JOB},
    {&pb__renew_job_request__descriptor, serve_renew_job, "write", WRITERS, IN_JOB},
    {&pb__checkpoint_job_request__descriptor, serve_checkpoint_job, "write", WRITERS, IN_JOB},
    {0},
};
