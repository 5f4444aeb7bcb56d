/* The proxy stands between clients and storage servers. It holds the sealing keys, which neither of
 * them has, seals and unseals blocks, and routes each to its supernode. This header has the state
 * and the helpers that the modules in admin/, auth/, write/ and read/ share. Every call is
 * thread-safe. */
#pragma once

#include "base/pool.h"
#include "cluster/calls/transport.h"
#include "cluster/fetch/block_reader.h"
#include "cluster/membership/coordinator.h"
#include "format/block/codec.h"
#include "proto/store_types.h"
#include "proxyd/sealing_keys.h"
#include "proxyd/timed_calls.h"

struct proxy {
    const struct env *env;
    struct coordinator *coordinator;
    struct transport *transport;
    struct sealing_keys *keys;
    struct store_info info;
    struct filters *filters;
    struct reader *reader;
    struct pool *pool;
    /* For reports. Chains that hang must leave threads with which to ask the disks. */
    struct timed_calls *disk_calls, *chain_calls;
    struct daemons *daemons; /* NULL on a local store; borrowed */
    struct codec_pool codecs;
    bool is_cluster;
    atomic_size_t queued_bytes; /* in the write queues of all jobs together */
    struct monitor *jobs;       /* guards the list, and each job's generation */
    struct job *first_job;
};

/* The coordinator and the transport must outlive the proxy. The keyring is copied, and
 * `sources` are as for sealing_keys_new. */
status proxy_new(const struct env *env, struct coordinator *coordinator,
                 struct transport *transport, const struct keyring *keyring,
                 const struct key_sources *sources, struct proxy **out);
void proxy_free(struct proxy *proxy);

/* Runs calls to storage servers side by side, or in turn where they do not leave this process. */
status proxy_fan_out(struct proxy *proxy, size_t count, status (*run)(void *context, size_t index),
                     void *context);

/* Calls `run` with the map, and again with a newer one if a split has made it fail with
 * ERR_RETRY. */
status proxy_with_map(struct proxy *proxy, status (*run)(void *context, struct map *map),
                      void *context);

/* The share of a list of addresses that goes to one supernode. */
struct routed_addresses {
    uint32_t supernode;
    struct prefix prefix;
    const struct address *addresses;
    const uint32_t *items; /* where each stood in the whole list */
    size_t count;
};

/* Groups addresses by supernode, and calls `visit` with each group. Those calls may run at the same
 * time. */
status proxy_for_each_share(struct proxy *proxy, const struct map *map,
                            const struct address *addresses, size_t count,
                            status (*visit)(void *context, const struct routed_addresses *share),
                            void *context);

/* The default redundancy class as it is now. It can change, so `info` does not have it. */
unsigned proxy_default_class(struct proxy *proxy);

/* Returns once every supernode has a writer. */
status proxy_await_writers(struct proxy *proxy);
