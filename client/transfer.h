/* The calls that copying blocks between two sites needs, beyond the public API. Blocks travel as
 * they are stored, without being decompressed and compressed again. Neither store may be opened
 * with a key that has a prefix. */
#pragma once

#include "client/link.h"

/* ERR_INVALID, with the reason, unless these are two stores that give blocks the same addresses. */
status transfer_check_compatible(const sherd_store *ours, const sherd_store *theirs);

const struct env *transfer_env(const sherd_store *store);

/* ---- Reading ---- */

struct cross_site_read {
    bool is_cross_site; /* the store's fallback is not asked */
    bool wants_deltas;  /* a delta then has no data, and is not checked */
    struct slice route; /* ids of the sites that pass the read on; the last answers. Borrowed */
};

/* These options apply to every later read and check of the batch. */
void transfer_read_as(sherd_batch *batch, struct cross_site_read how);

/* NULL unless the item came as a delta. */
const sherd_address *transfer_base(const sherd_batch *batch, size_t index);

/* Where sherd_read turns for the items that have failed. Called on many threads. */
struct fallback {
    status (*fetch)(struct fallback *fallback, sherd_batch *batch);
};

/* No read may be under way. Takes NULL. */
void transfer_set_fallback(sherd_store *store, struct fallback *fallback);

/* Makes `batch` the owner of `source`, which is freed with what the batch has read, or at once on a
 * failure. */
status transfer_adopt_batch(sherd_batch *batch, sherd_batch *source);

/* Fills an item with item `from` of a batch that was adopted. */
void transfer_copy_item(sherd_batch *batch, size_t index, const sherd_batch *source, size_t from);

/* Visits at most `limit` keys from `first` on. It may visit fewer though there are more. */
status transfer_list(sherd_store *store, struct slice prefix, struct slice first, unsigned limit,
                     sherd_key_fn visit, void *context);

/* Visits the key and the address of every root, in key order. A write key is refused. */
typedef status (*root_address_visit)(void *context, struct slice key,
                                     const struct address *address);
status transfer_list_addresses(sherd_store *store, root_address_visit visit, void *context);

/* ---- Writing ---- */

/* Sets the status of each address that the job would have to send to SHERD_MISSING, and keeps the
 * others from the collector. With `leaves_only`, every block that has pointers is missing. */
status transfer_ask(sherd_job *job, sherd_batch *batch, bool leaves_only);

struct transfer_item {
    size_t index;
    unsigned redundancy; /* 0 for the default */
};

/* Writes items that were read from another store, as they came. The job's store checks each against
 * its address. ERR_MISSING if it lacks a child, or cannot read the base of a delta. */
status transfer_put(sherd_job *job, const sherd_batch *batch, const struct transfer_item *chosen,
                    size_t count);

/* A root that another store took first. All of it is borrowed. */
struct root_copy {
    struct slice key, data, receipt;
    const sherd_address *pointers;
    size_t pointer_count;
    int64_t retained_until; /* unless it is 0, the root is locked first */
    unsigned redundancy;    /* 0 for that of metadata */
};

/* Flushes the job, and writes the roots in order, up to one that fails. */
status transfer_put_roots(sherd_job *job, const struct root_copy *copies, size_t count,
                          size_t *written);

/* ---- The link ---- */

/* Has the proxy send this many bytes back, to measure the link. */
status transfer_echo(sherd_store *store, uint32_t bytes);

/* Has a cluster's proxy bring the store and its site logs into agreement. */
status transfer_reconcile(sherd_store *store, uint64_t past);

/* Sends on a call that a proxy has received from another client. */
status transfer_forward(sherd_store *store, struct rpc *call);

/* Since the store was opened, without the framing of messages. */
struct traffic transfer_traffic(sherd_store *store);

/* Fails the calls to a cluster that are under way, and all later ones. */
void transfer_cancel(sherd_store *store);
