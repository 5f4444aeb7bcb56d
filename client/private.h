/* The insides of the public types, shared by the files that make up the client. */
#pragma once

#include "base/pool.h"
#include "client/include/sherd.h"
#include "client/link.h"
#include "client/transfer.h"
#include "format/block/codec.h"
#include "proto/call_limits.h"
#include "proto/store_types.h"

struct sherd_options {
    const struct env *env;
    sherd_passphrase_fn ask;
    void *ask_context;
    sherd_notice_fn notice;
    void *notice_context;
    const char *key_file;
    struct service *own_proxy;
    bool has_patience;
    unsigned patience_seconds;
};

struct sherd_store {
    sherd_options options;
    struct env env;
    struct link *link;
    struct store_info info;
    char key_prefix[ROOT_MAX_KEY_BYTES + 1];
    struct arena arena; /* holds the folders */
    char **folders;
    size_t n_folders;
    struct pool *pool;
    struct codec_pool codecs;
    const struct disk_numbers *supposed_gone;
    atomic_bool has_warned_of_damage;
    struct fallback *fallback; /* may be NULL */
};

struct sherd_job {
    sherd_store *store;
    atomic_bool may_reuse;
    atomic_uint_least64_t sent_bytes;
    atomic_uint_least64_t plain_bytes, packed_bytes; /* of what was sent without a base */
    atomic_uint level;                               /* of compression */
    struct lease *lease;
    struct monitor *monitor; /* guards all below, and is held while the job moves */
    bool is_open, was_open;
    bool has_lapsed; /* it has been fenced */
    uint64_t generation;
    uint8_t id[ID_BYTES]; /* new on each proxy */
    uint64_t turn;        /* the link's, when it was opened */
    struct kept_put *puts;
    size_t kept_bytes;
    uint64_t stored_before, stored_here;
};

/* Makes a call in the job, on whichever proxy will have it. */
status job_call(sherd_job *job, struct rpc *call);
status job_call_put(sherd_job *job, struct rpc *call);

/* One try. After a failure it turns to the next proxy, for the next try with this `attempt`. */
status job_call_once(sherd_job *job, struct rpc *call, struct link_attempt *attempt);

/* sherd_write, for the thread that is rolling the job over. */
status job_write_blocks(sherd_job *job, sherd_batch *batch);

/* Adds to the message of an ERR_MISSING if the job has outslept its lease. */
status job_explain(sherd_job *job, status code);

struct batch_item {
    status result;
    unsigned redundancy;
    struct slice data;
    const sherd_address *pointers;
    size_t pointer_count;
    bool has_base;
    sherd_address base;
    struct region region; /* of length 0 if it goes by its digest */
    struct packed packed; /* as it was read */
};

struct public_addresses ARRAY_OF(sherd_address);

struct sherd_batch {
    struct ARRAY_OF(struct batch_item) items;
    struct public_addresses addresses; /* one for each item */
    struct public_addresses missing;
    /* What a read has brought. */
    struct buffer payloads, plain, receipt;
    struct public_addresses children;
    struct ARRAY_OF(sherd_batch *) lenders; /* which brought some items from other sites */
    struct foreign_read how;
    /* A call on the library's threads. */
    struct task task;
    sherd_store *store;
    sherd_job *job; /* NULL for a read */
    struct monitor *monitor;
    bool running;
    struct error error;
};

void batch_free_lenders(sherd_batch *batch);

/* Describes a block in a put, but for its class, and adds `packed` to the call's payload. The
 * call borrows from the address and the item. */
void put_add_block(const sherd_store *store, struct rpc *call, Pb__NewBlock *row,
                   const sherd_address *address, const struct batch_item *item,
                   struct packed packed, bool has_base);

/* ERR_IO unless the reply to a FindMissing has a row for each block that was asked about. */
status job_find_missing(sherd_job *job, struct rpc *call);

/* A public address is an address, and then its ticket or zeros. */
_Static_assert(sizeof(sherd_address) == sizeof(struct address) + TICKET_BYTES, "addresses differ");

static inline const struct address *address_inside(const sherd_address *address)
{
    return (const struct address *)(const void *)address;
}

/* Empty if the client's key needs no tickets. */
static inline struct slice ticket_inside(const sherd_store *store, const sherd_address *address)
{
    return (struct slice){address->bytes + ADDRESS_BYTES, store->key_prefix[0] ? TICKET_BYTES : 0};
}

/* The row borrows from the address. */
void block_ref_fill(const sherd_store *store, const sherd_address *address, Pb__BlockRef *row);

/* Anything shorter than a ticket counts as none. */
sherd_address address_outside(const struct address *address, struct slice ticket);

/* Appends the addresses of pointers that pointers_check has accepted. */
status addresses_outside(struct slice pointers, struct slice tickets, struct public_addresses *out);
