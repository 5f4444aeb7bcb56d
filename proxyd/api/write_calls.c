/* The calls of a job. Nothing that a client says of a block is believed unless it is trusted. */
#include "proxyd/api/api_private.h"

#include "format/block/checkpoint.h"
#include "proto/call_limits.h"
#include "proto/message.h"
#include "proxyd/write/foreign_deltas.h"

#include <stdlib.h>
#include <string.h>

status serve_open_job(struct visit *visit)
{
    struct job *job;
    bool may_reuse;
    TRY(job_open(visit->proxy, visit->request->resumes ? visit->request->generation : NO_JOB, &job,
                 &may_reuse));
    job_set_default_class(job, visit->request->default_redundancy);
    visit->reply.generation = job_generation(job);
    visit->reply.may_reuse = may_reuse;
    return job_table_add(visit->api->jobs,
                         (struct job_name){visit->caller, slice_of_field(visit->request->job)},
                         job);
}

static status check_row(const struct visit *visit, size_t earlier_rows)
{
    TRY(list_status(&visit->rows));
    if (earlier_rows == ASK_ADDRESSES)
        return error_new(ERR_INVALID, "this call takes at most %d blocks", ASK_ADDRESSES);
    return OK;
}

struct questions ARRAY_OF(struct question);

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

static status ask(struct visit *visit, struct codec *codec, struct questions *questions)
{
    bool needs_tickets = visit->checker.hmac != NULL;
    while (visit->rows.left) {
        struct question question = {0};
        address_take(&visit->rows, &question.address);
        question.redundancy = cursor_u8(&visit->rows);
        struct slice proof = cursor_sized(&visit->rows);
        visit->rows.failed |= question.redundancy == 0;
        TRY(check_row(visit, questions->count));
        if (needs_tickets)
            TRY(check_proof(codec, proof, &question.address));
        TRY(ARRAY_PUSH(questions, question));
    }
    /* Whoever knows the addresses under a block with pointers can make its proof. So that one is
     * sent, with their tickets. */
    TRY(job_ask(visit->job, questions->items, questions->count,
                needs_tickets || visit->request->leaves_only));
    for (size_t i = 0; i < questions->count; i++) {
        const struct question *question = &questions->items[i];
        buffer_put_u8(&visit->list, question->missing);
        TRY(ticket_issue(&visit->checker,
                         question->missing ? (struct slice){0} : address_slice(&question->address),
                         &visit->list));
    }
    return OK;
}

status serve_ask(struct visit *visit)
{
    struct codec *codec;
    struct questions questions = {0};
    TRY(codec_take(&visit->proxy->codecs, &codec));
    status code = ask(visit, codec, &questions);
    codec_give(&visit->proxy->codecs, codec);
    free(questions.items);
    return code;
}

struct put_blocks {
    struct ARRAY_OF(struct packed_block) blocks;
    struct addresses lacking;
    struct buffer expanded; /* the data of those that came as deltas */
    struct buffer receipt;
};

/* A base that the key has not shown is ignored, as one that is gone would be. */
static status take_base(struct visit *visit, struct packed_block *block)
{
    struct slice base = cursor_sized(&visit->rows);
    if (base.size == 0)
        return OK;
    struct addresses lacking = {0};
    struct cursor in = cursor_over(base);
    address_take(&in, &block->base);
    visit->rows.failed |= in.failed;
    status code = in.failed ? OK
                            : ticket_check(&visit->checker, address_slice(&block->base),
                                           (struct slice){in.data, in.left}, &lacking);
    if (lacking.count)
        block->base = (struct address){{0}};
    if (!visit->caller)
        block->level = (uint8_t)MIN(visit->request->level, MAX_LEVEL);
    free(lacking.items);
    return code;
}

static status take_blocks(struct visit *visit, struct slice key, struct put_blocks *put)
{
    /* Whether a delta fits its address tells about the base, so its sender must be one that reads.
     */
    bool takes_deltas = visit->request->is_foreign && visit->grant.role != ROLE_WRITE && !key.size;
    while (visit->rows.left) {
        struct packed_block block = {.key = key};
        address_take(&visit->rows, &block.address);
        block.redundancy = cursor_u8(&visit->rows);
        block.packed.encoding = cursor_u8(&visit->rows);
        block.packed.payload =
            payload_take(&visit->payload_in, cursor_bounded(&visit->rows, BLOCK_MAX_BYTES));
        block.pointers = cursor_sized(&visit->rows);
        struct slice tickets = cursor_sized(&visit->rows);
        TRY(take_base(visit, &block));
        visit->rows.failed |= visit->payload_in.in.failed ||
                              (block.packed.encoding == ENCODING_DELTA && !takes_deltas) ||
                              block.packed.encoding == ENCODING_PAIR;
        TRY(check_row(visit, put->blocks.count));
        TRY(pointers_check(block.pointers));
        TRY(ticket_check(&visit->checker, block.pointers, tickets, &put->lacking));
        TRY(ARRAY_PUSH(&put->blocks, block));
    }
    /* Answered as if the blocks were absent, so that a client with another key's addresses in its
     * cache writes them anew. */
    if (put->lacking.count)
        return error_new(ERR_MISSING, "%zu pointer(s) name a block that the key '%s' has not shown",
                         put->lacking.count, visit->grant.name);
    return OK;
}

static status verify_blocks(struct visit *visit, const struct put_blocks *put)
{
    struct codec *codec;
    TRY(codec_take(&visit->proxy->codecs, &codec));
    status code = OK;
    for (size_t i = 0; code == OK && i < put->blocks.count; i++) {
        const struct packed_block *packed = &put->blocks.items[i];
        struct block block = {.pointers = packed->pointers, .key = packed->key};
        code = codec_open(codec, &packed->packed, &block, &packed->address);
    }
    codec_give(&visit->proxy->codecs, codec);
    return code == ERR_CORRUPT ? error_wrap(ERR_INVALID, "refused") : code;
}

/* A copy of a root keeps the receipt of the store that first took it. A write key has no say. */
static status make_receipt(const struct visit *visit, struct buffer *out)
{
    const Pb__ProxyRequest *request = visit->request;
    if (request->is_copy && visit->grant.role == ROLE_WRITE)
        return error_new(ERR_REFUSED, "'%s' is a write key, and cannot copy a root from a site",
                         visit->grant.name);
    if (request->is_copy && request->detail.len > RECEIPT_MAX_BYTES)
        return error_new(ERR_INVALID, "a root's receipt has at most %d bytes", RECEIPT_MAX_BYTES);
    if (request->is_copy) {
        buffer_put(out, request->detail.data, request->detail.len);
        return buffer_status(out);
    }
    struct author author;
    Pb__Receipt receipt = PB__RECEIPT__INIT;
    receipt.arrived_ns = env_wall_ns(visit->proxy->env);
    receipt.key_name = field_borrow(visit_author(visit, &author));
    receipt.role = visit->grant.role;
    receipt.header_bytes = request->header_bytes;
    return message_pack(&receipt.base, out);
}

static status store_root(struct visit *visit, struct put_blocks *put)
{
    struct packed_block *root = &put->blocks.items[0];
    TRY(make_receipt(visit, &put->receipt));
    root->receipt = buffer_slice(&put->receipt);
    return job_put_root(visit->job, root, &put->lacking);
}

static status store_blocks(struct visit *visit, struct slice key, struct put_blocks *put)
{
    TRY(take_blocks(visit, key, put));
    if (key.size && put->blocks.count != 1)
        return error_new(ERR_INVALID, "a root is one block");
    TRY(deltas_expand(visit->proxy, put->blocks.items, put->blocks.count, &put->expanded,
                      &put->lacking));
    if (!visit->is_trusted || visit->request->is_foreign)
        TRY(verify_blocks(visit, put));
    const struct packed_block *blocks = put->blocks.items;
    if (key.size)
        return store_root(visit, put);
    TRY(job_put(visit->job, blocks, put->blocks.count, &put->lacking, &visit->reply.shrunk_bytes));
    for (size_t i = 0; i < put->blocks.count; i++)
        TRY(ticket_issue(&visit->checker, address_slice(&blocks[i].address), &visit->list));
    return OK;
}

static status put(struct visit *visit, struct slice key)
{
    struct put_blocks put = {0};
    status code = store_blocks(visit, key, &put);
    addresses_put(&visit->missing, put.lacking.items, put.lacking.count);
    buffer_free(&put.expanded);
    buffer_free(&put.receipt);
    free(put.blocks.items);
    free(put.lacking.items);
    return code;
}

status serve_put(struct visit *visit)
{
    return put(visit, (struct slice){0});
}

status serve_put_root(struct visit *visit)
{
    TRY(visit_check_key(visit));
    TRY(visit_check_sites_key(visit));
    return put(visit, slice_of_field(visit->request->key));
}

status serve_flush(struct visit *visit)
{
    return job_flush(visit->job);
}

status serve_renew(struct visit *visit)
{
    visit->reply.is_behind = job_renew(visit->job);
    return OK;
}

status serve_checkpoint(struct visit *visit)
{
    struct slice lineage = slice_of_field(visit->request->key);
    struct addresses frontier = {0};
    status code = lineage.size && lineage.size != LINEAGE_BYTES
                      ? error_new(ERR_INVALID, "a lineage has %d bytes", LINEAGE_BYTES)
                      : visit_take_addresses(visit, BLOCK_MAX_POINTERS, &frontier);
    if (code == OK)
        code = job_checkpoint(visit->job, lineage.size ? lineage.data : NULL,
                              visit->request->sequence, &frontier);
    free(frontier.items);
    return code;
}
