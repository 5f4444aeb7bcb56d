/* Shared by the files that make up the proxy. */
#pragma once

#include "base/pool.h"
#include "block/workbench.h"
#include "proxyd/proxy.h"
#include "storaged/reader.h"

struct proxy {
    const struct env *env;
    struct coordinator *coordinator;
    struct transport *transport;
    struct keyring keyring;
    struct store_info info;
    struct reader *reader;
    struct pool *pool;
    struct workshop workshop;
    bool is_cluster;
    atomic_size_t queued_bytes; /* in all the outboxes */
};

/* Runs calls to storage servers side by side, or in turn where they do not leave this process. */
status proxy_fan_out(struct proxy *proxy, size_t count, status (*run)(void *context, size_t index),
                     void *context);

/* The share of a list of addresses that goes to one supernode. */
struct share {
    uint32_t supernode;

    struct prefix prefix;
    const struct address *addresses;
    const uint32_t *items; /* where each stood in the whole list */
    size_t count;
};

/* Visits may run at the same time. */
status proxy_for_each_share(struct proxy *proxy, const struct map *map,
                            const struct address *addresses, size_t count,
                            status (*visit)(void *context, const struct share *share),
                            void *context);

/* Asks each block's writer about it. */
status proxy_probe(struct proxy *proxy, bool for_write, const struct address *addresses,
                   size_t count, struct presence *out);

/* The health of all the chains together. */
status proxy_assess(struct proxy *proxy, bool losses_only, struct chain_health *out);
