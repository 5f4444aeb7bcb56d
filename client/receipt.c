/* The public calls that read a root's receipt, which says who wrote it and when, and its header,
 * which is the part that even a write key may read. */
#include "client/include/sherd_receipt.h"

#include "client/batch.h"
#include "proto/grant.h"

sherd_status sherd_receipt_decode(const void *bytes, size_t size, sherd_receipt *receipt)
{
    Pb__Receipt *message;
    TRY(message_unpack(&pb__receipt__descriptor, (struct slice){bytes, size}, &message));
    *receipt = (sherd_receipt){.arrived_ns = message->arrived_ns,
                               .is_by_write_key = message->role == ROLE_WRITE};
    bool fits = field_copy_text(receipt->key_name, sizeof receipt->key_name, message->key_name);
    message_free(message);
    return fits ? OK : error_new(ERR_CORRUPT, "a root's receipt is malformed");
}

const void *sherd_batch_receipt(const sherd_batch *batch, size_t *size)
{
    *size = batch->receipt.size;
    return batch->receipt.data;
}

static status read_header(sherd_store *store, struct slice key, sherd_batch *batch,
                          struct rpc *call)
{
    Pb__ReadRootHeaderRequest *request = call->request;
    sherd_batch_clear(batch);
    buffer_clear(&batch->plain);
    TRY(root_key_check(key));
    request->key = field_borrow(key);
    TRY(link_call(store->link, call));
    const Pb__ReadRootHeaderReply *reply = call->reply;
    buffer_put(&batch->plain, reply->data.data, reply->data.len);
    TRY(buffer_status(&batch->plain));
    TRY(ARRAY_PUSH(&batch->addresses, (sherd_address){{0}}));
    return ARRAY_PUSH(&batch->items, ((struct batch_item){.data = buffer_slice(&batch->plain)}));
}

sherd_status sherd_root_read_header(sherd_store *store, const void *key, size_t key_size,
                                    sherd_batch *batch)
{
    SCOPED_RPC call;
    rpc_begin(&call, &proxy_api, &pb__read_root_header_request__descriptor);
    return read_header(store, (struct slice){key, key_size}, batch, &call);
}
