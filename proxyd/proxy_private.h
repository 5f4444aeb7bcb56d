/* Shared by the files that make up the proxy. */
#pragma once

#include "base/pool.h"
#include "cluster/fetch/block_reader.h"
#include "format/block/codec.h"
#include "proxyd/proxy.h"

struct proxy {
    const struct env *env;
    struct coordinator *coordinator;
    struct transport *transport;
    struct keys *keys;
    struct store_info info;
    struct filters *filters;
    struct reader *reader;
    struct pool *pool;
    struct codec_pool codecs;
    bool is_cluster;
    atomic_size_t queued_bytes; /* in all the outboxes */
    struct monitor *jobs;       /* guards the list, and each job's generation */
    struct job *first_job;
};

/* Runs calls to storage servers side by side, or in turn where they do not leave this process. */
status proxy_fan_out(struct proxy *proxy, size_t count, status (*run)(void *context, size_t index),
                     void *context);

/* Calls `run` with the map, and again with a newer one if a split has made it fail with
 * ERR_RETRY. */
status proxy_with_map(struct proxy *proxy, status (*run)(void *context, struct map *map),
                      void *context);

/* Writes blocks that an older map gave to one supernode. Children come before their parents. */
status proxy_write(struct proxy *proxy, uint64_t generation, const struct sealed_block *blocks,
                   size_t count, uint64_t *stored_bytes);

/* The same, but any that were sealed before a change of the passphrase get the new key. */
status proxy_write_current(struct proxy *proxy, uint64_t generation,
                           const struct sealed_block *blocks, size_t count, uint64_t *stored_bytes);

/* The share of a list of addresses that goes to one supernode. */
struct routed_addresses {
    uint32_t supernode;

    struct prefix prefix;
    const struct address *addresses;
    const uint32_t *items; /* where each stood in the whole list */
    size_t count;
};

/* Visits may run at the same time. */
status proxy_for_each_share(struct proxy *proxy, const struct map *map,
                            const struct address *addresses, size_t count,
                            status (*visit)(void *context, const struct routed_addresses *share),
                            void *context);

/* Whether a write at this class has nothing to add. A lost whole copy may be a base, so a delta
 * does not make up for it. */
static inline bool presence_suffices(const struct presence *presence, unsigned redundancy)
{
    return presence->redundancy >= redundancy && presence->whole_state != PRESENCE_LOST;
}

/* Asks each block's writer about it. The second also weighs the bases of deltas. */
status proxy_probe_copies(struct proxy *proxy, struct chain_query query,
                          const struct address *addresses, size_t count, struct presence *out);
status proxy_probe(struct proxy *proxy, struct chain_query query, const struct address *addresses,
                   size_t count, struct presence *out);

/* The health of all the chains together. `stale`, unless NULL, gets the disks that lack something
 * which they once synced. */
status proxy_assess(struct proxy *proxy, struct chain_query query, struct chain_health *out,
                    struct disk_numbers *stale);

/* As it is now, which `info` does not say. */
unsigned proxy_default_class(struct proxy *proxy);

/* Somebody writes at this class by choice, so it no longer counts as outgrown. While old data waits
 * to be recoded it still does, since nothing would tell the two apart. */
status proxy_choose_class(struct proxy *proxy, unsigned redundancy);

/* Gives every server that is up an order, and adds up their answers. */
status proxy_maintain(struct proxy *proxy, enum maintenance_order order, struct backlog *out);

/*
 * A disk that meets damage in a rewrite tells the writer, who repairs it a moment later. True,
 * after that moment, if an order with this outcome is worth giving afresh.
 */
bool proxy_awaits_repair(struct proxy *proxy, status outcome, unsigned *fresh_starts);

/* For a step that was held up by something that may pass. OK, after a pause, unless that has
 * happened for a second. A cluster's client then gets ERR_UNAVAILABLE, so that it says what it
 * waits for and tries again for as long as its patience lasts. */
status proxy_stall(struct proxy *proxy, status outcome, unsigned *stalls);

/* Lets a collection that is under way get a little further. `ticket` starts at 0. */
status proxy_hasten_run(struct proxy *proxy, uint64_t *ticket);
