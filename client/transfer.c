#include "client/transfer.h"

#include "client/lease.h"
#include "client/write.h"

#include <stdlib.h>
#include <string.h>

status transfer_check_compatible(const sherd_store *ours, const sherd_store *theirs)
{
    const struct store_info *a = &ours->info, *b = &theirs->info;
    if (memcmp(a->id, b->id, ID_BYTES) == 0)
        return error_new(ERR_INVALID, "it is this store itself, or a copy of its disks");
    if (a->hash != b->hash || memcmp(a->address_secret, b->address_secret, SECRET_BYTES) != 0 ||
        memcmp(a->cut_seed, b->cut_seed, SECRET_BYTES) != 0)
        return error_new(ERR_INVALID, "it is unrelated: its keys give the same data other "
                                      "addresses. A site is made with 'sherd init --like'");
    if (ours->key_prefix[0] || theirs->key_prefix[0])
        return error_new(ERR_INVALID, "a key with a prefix cannot use sites");
    return OK;
}

const struct env *transfer_env(const sherd_store *store)
{
    return &store->env;
}

/* ---- Reading ---- */

void transfer_read_as(sherd_batch *batch, struct cross_site_read how)
{
    batch->how = how;
}

const sherd_address *transfer_base(const sherd_batch *batch, size_t index)
{
    const struct batch_item *item = &batch->items.items[index];
    return item->result == OK && item->has_base ? &item->base : NULL;
}

void transfer_set_fallback(sherd_store *store, struct fallback *fallback)
{
    store->fallback = fallback;
}

status transfer_adopt_batch(sherd_batch *batch, sherd_batch *source)
{
    status code = ARRAY_PUSH(&batch->sources, source);
    if (code != OK)
        sherd_batch_free(source);
    return code;
}

void transfer_copy_item(sherd_batch *batch, size_t index, const sherd_batch *source, size_t from)
{
    batch->items.items[index] = source->items.items[from];
}

/* ---- Writing ---- */

/* Adds an item to `noted`, the batch that will update the lease's frontier. */
static status note(sherd_batch *noted, const sherd_batch *batch, size_t index)
{
    TRY(ARRAY_PUSH(&noted->addresses, batch->addresses.items[index]));
    return ARRAY_PUSH(&noted->items, batch->items.items[index]);
}

struct block_transfer {
    sherd_job *job;
    struct rpc call;
    sherd_batch noted;
    struct codec *codec;
};

static void block_transfer_begin(struct block_transfer *transfer, sherd_job *job,
                                 const ProtobufCMessageDescriptor *type)
{
    *transfer = (struct block_transfer){.job = job};
    rpc_begin(&transfer->call, &proxy_api, type);
    ((Pb__ProxyHeader *)transfer->call.header)->is_cross_site = true;
    lease_enter(job->lease);
}

static status block_transfer_end(struct block_transfer *transfer, status code)
{
    sherd_job *job = transfer->job;
    code = code == OK ? lease_note(job->lease, &transfer->noted, false) : job_explain(job, code);
    lease_leave(job->lease);
    codec_give(&job->store->codecs, transfer->codec);
    free(transfer->noted.items.items);
    free(transfer->noted.addresses.items);
    return rpc_end(&transfer->call, code);
}

static status ask(struct block_transfer *transfer, sherd_batch *batch, bool leaves_only)
{
    struct rpc *call = &transfer->call;
    Pb__FindMissingRequest *request = call->request;
    request->leaves_only = leaves_only;
    for (size_t i = 0; i < batch->items.count; i++) {
        Pb__FindMissingRequest__Row *row = ROW_ADD(&call->arena, request, blocks);
        row->address = field_borrow_address(address_from_public(&batch->addresses.items[i]));
        row->redundancy = transfer->job->store->info.redundancy;
    }
    TRY(job_call_find_missing(transfer->job, call));
    const Pb__FindMissingReply *reply = call->reply;
    for (size_t i = 0; i < batch->items.count; i++) {
        batch->items.items[i] =
            (struct batch_item){.result = reply->blocks[i]->is_missing ? ERR_MISSING : OK};
        if (batch->items.items[i].result == OK)
            TRY(note(&transfer->noted, batch, i));
    }
    return OK;
}

status transfer_ask(sherd_job *job, sherd_batch *batch, bool leaves_only)
{
    struct block_transfer transfer;
    block_transfer_begin(&transfer, job, &pb__find_missing_request__descriptor);
    return block_transfer_end(&transfer, ask(&transfer, batch, leaves_only));
}

static status add_row(struct block_transfer *transfer, const sherd_batch *batch,
                      struct transfer_item choice)
{
    const struct batch_item *item = &batch->items.items[choice.index];
    const struct store_info *info = &transfer->job->store->info;
    Pb__PutBlocksRequest *request = transfer->call.request;
    struct buffer *space = &transfer->codec->space;
    struct packed packed = item->packed;
    unsigned redundancy = choice.redundancy ? choice.redundancy : info->redundancy;
    if (packed.encoding == ENCODING_PAIR) {
        TRY(packer_pack(transfer->codec->packer, DEFAULT_LEVEL, item->data,
                        space->data + space->size, &packed));
        space->size += item->data.size;
    }
    Pb__NewBlock *row = ROW_ADD(&transfer->call.arena, request, blocks);
    row->redundancy =
        item->pointer_count ? metadata_redundancy(info->width, redundancy) : redundancy;
    put_add_block(transfer->job->store, &transfer->call, row, &batch->addresses.items[choice.index],
                  item, packed, item->has_base);
    return note(&transfer->noted, batch, choice.index);
}

/* Returns how many of the items fit in one message. Sets `room` to the space that is needed to
 * recompress those that came as a delta with its base. */
static size_t count_fitting(const sherd_batch *batch, const struct transfer_item *chosen,
                            size_t count, size_t *room)
{
    size_t taken = 0, bytes = 0, deltas = 0;
    for (*room = 0; taken < MIN(count, ASK_ADDRESSES) && bytes < PUT_BYTES && deltas < PUT_DELTAS;
         taken++) {
        const struct batch_item *item = &batch->items.items[chosen[taken].index];
        bool is_pair = item->packed.encoding == ENCODING_PAIR;
        *room += is_pair ? item->data.size : 0;
        bytes += (is_pair ? item->data.size : item->packed.payload.size) +
                 item->pointer_count * sizeof(struct address);
        deltas += item->has_base;
    }
    return taken;
}

static status put(struct block_transfer *transfer, const sherd_batch *batch,
                  const struct transfer_item *chosen, size_t count, size_t room)
{
    TRY(codec_take(&transfer->job->store->codecs, &transfer->codec));
    buffer_clear(&transfer->codec->space);
    if (!buffer_reserve(&transfer->codec->space, room + 1))
        return error_memory();
    for (size_t i = 0; i < count; i++)
        TRY(add_row(transfer, batch, chosen[i]));
    return job_call_put(transfer->job, &transfer->call);
}

status transfer_put(sherd_job *job, const sherd_batch *batch, const struct transfer_item *chosen,
                    size_t count)
{
    for (size_t done = 0, some, room; done < count; done += some) {
        struct block_transfer transfer;
        some = count_fitting(batch, chosen + done, count - done, &room);
        block_transfer_begin(&transfer, job, &pb__put_blocks_request__descriptor);
        TRY(block_transfer_end(&transfer, put(&transfer, batch, chosen + done, some, room)));
    }
    return OK;
}

/* ---- The link ---- */

status transfer_echo(sherd_store *store, uint32_t bytes)
{
    SCOPED_RPC call;
    Pb__EchoRequest *request = rpc_begin(&call, &proxy_api, &pb__echo_request__descriptor);
    request->size = bytes;
    return link_call(store->link, &call);
}

status transfer_reconcile(sherd_store *store, uint64_t past)
{
    SCOPED_RPC call;
    Pb__ReconcileRequest *request =
        rpc_begin(&call, &proxy_api, &pb__reconcile_request__descriptor);
    request->past_sequence = past;
    return link_call(store->link, &call);
}

status transfer_forward(sherd_store *store, struct rpc *call)
{
    return link_call(store->link, call);
}

struct traffic transfer_traffic(sherd_store *store)
{
    return link_traffic(store->link);
}

void transfer_cancel(sherd_store *store)
{
    link_cancel(store->link);
}
