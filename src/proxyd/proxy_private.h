/* Shared by the files that make up the proxy. */
#pragma once

#include "base/pool.h"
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
};

/* The share of a list of addresses that goes to one supernode. */
struct share {
    uint32_t supernode;
    uint32_t writer_disk;
    struct prefix prefix;
    const struct address *addresses;
    const uint32_t *items; /* where each stood in the whole list */
    size_t count;
};

status proxy_for_each_share(const struct map *map, const struct address *addresses, size_t count,
                            status (*visit)(void *context, const struct share *share),
                            void *context);

/* Asks each block's writer about it. */
status proxy_probe(struct proxy *proxy, bool for_write, const struct address *addresses,
                   size_t count, struct presence *out);

/* The health of all the chains together. */
status proxy_assess(struct proxy *proxy, bool losses_only, struct chain_health *out);

/* Returns once the supernode's writer has made the blocks durable. */
status proxy_write(struct proxy *proxy, struct prefix prefix, const struct sealed_block *blocks,
                   size_t count, uint64_t *stored_bytes);
