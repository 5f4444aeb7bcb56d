/* The insides of the public types, shared by the files that make up the client. */
#pragma once

#include "base/pool.h"
#include "client/call.h"
#include "client/include/sherd.h"
#include "client/transfer.h"
#include "format/block/codec.h"
#include "proto/call_limits.h"
#include "proxyd/auth/ticket.h"
#include "proxyd/proxy.h"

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
    struct buffer folders; /* each ended by a zero byte */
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
status job_call(sherd_job *job, struct proxy_call *call);
status job_call_put(sherd_job *job, struct proxy_call *call);

/* One try. After a failure it turns to the next proxy, for the next try with this `attempt`. */
status job_call_once(sherd_job *job, struct proxy_call *call, struct link_attempt *attempt);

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

/* Sets the request's fields that `how` decides. */
void call_read_as(struct proxy_call *call, const struct foreign_read *how);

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

void address_put_with_ticket(const sherd_store *store, const sherd_address *address,
                             struct buffer *list);

/* Takes a ticket from `tickets`, if there is one. */
sherd_address address_outside(const struct address *address, struct cursor *tickets);

/* Appends addresses that lie end to end. */
status addresses_outside(struct slice addresses, struct slice tickets,
                         struct public_addresses *out);
