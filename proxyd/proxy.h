/* The proxy: it holds the sealing key, routes blocks to their supernodes, and speaks for the store.
 * Every call is thread-safe. */
#pragma once

#include "cluster/calls/transport.h"
#include "cluster/membership/coordinator.h"
#include "format/block/compress.h"
#include "proto/arena.h"
#include "proto/progress.h"
#include "proto/proxy.pb-c.h"
#include "proto/report.h"
#include "proxyd/proxy_keyring.h"

struct proxy;

/* The coordinator and the transport must outlive the proxy. The keyring is copied, and
 * `sources`, which may be NULL, are as for keys_new. */
status proxy_new(const struct env *env, struct coordinator *coordinator,
                 struct transport *transport, const struct keyring *keyring,
                 const struct key_sources *sources, struct proxy **out);
void proxy_free(struct proxy *proxy);

struct keys *proxy_keys(struct proxy *proxy);

struct found_block {
    status result; /* OK, ERR_MISSING or ERR_CORRUPT; ERR_RETRY if there was no room for it */
    struct packed packed;
    struct slice pointers;
    struct slice base;    /* the address of a pair's */
    struct slice receipt; /* of a root; empty if it has none */
};

/* Starts zeroed but for `payloads`, which is the caller's and is appended to. For one read. */
struct found_blocks {
    struct ARRAY_OF(struct found_block) list;
    struct buffer *payloads;
    struct buffer pointers;
    bool met_damage; /* a block was decoded around a wrong fragment */
};

void found_blocks_free(struct found_blocks *found);

/* Gives one item an address, unsealed, up to the one that passes `max_bytes`. A delta comes as a
 * pair with its base. The caller checks each against its address. */
status proxy_read(struct proxy *proxy, const struct address *addresses, size_t count,
                  size_t max_bytes, struct found_blocks *out);

/* The same for the root under a key. ERR_MISSING if there is none. */
status proxy_read_root(struct proxy *proxy, struct slice key, struct address *address,
                       struct found_blocks *out);

/* What proxy_read would give as each result, without reading. `without` may be NULL. */
status proxy_check(struct proxy *proxy, const struct disk_numbers *without,
                   const struct address *addresses, size_t count, status *results);

/* Replaces `out` with a page of roots in key order, and `next` with the key that the next page
 * starts at, or with nothing after the last. The query's start may lie in `next`. */
status proxy_find_roots(struct proxy *proxy, const struct root_query *query, struct root_list *out,
                        struct buffer *next);

struct mark_outcome {
    status result; /* ERR_REFUSED for a lock that stands in the way; ERR_MISSING; ERR_EXISTS */
    int64_t until_seconds; /* of the lock that there was */
};

status proxy_mark(struct proxy *proxy, const struct mark *mark, struct mark_outcome *out);
status proxy_find_lock(struct proxy *proxy, struct slice key, int64_t *until_seconds);

/* Starts zeroed. */
struct log_place {
    uint64_t route, from_ns;
    bool is_past_end;
};

/* Replaces `out` by some marks of one supernode, or by none, and moves on. */
status proxy_read_log(struct proxy *proxy, struct log_place *place, struct buffer *out);

/* Returns once every supernode has a writer. */
status proxy_await_writers(struct proxy *proxy);

/* client/admin.h has the contracts of these. */
status proxy_status(struct proxy *proxy, struct arena *arena, Pb__StoreReport *report);
status proxy_scrub_step(struct proxy *proxy, Pb__ScrubProgress *progress,
                        Pb__RebuildProgress *repair);
status proxy_set_passphrase(struct proxy *proxy, struct slice passphrase);
status proxy_reseal_step(struct proxy *proxy, Pb__ResealProgress *progress);
status proxy_rebuild_step(struct proxy *proxy, Pb__RebuildProgress *progress);
status proxy_add_disk(struct proxy *proxy, const char *node, const char *path,
                      uint64_t capacity_bytes);
status proxy_drain_disks(struct proxy *proxy, const struct disk_numbers *disks);
status proxy_remove_disks(struct proxy *proxy, const struct disk_numbers *disks, bool force);
status proxy_tune(struct proxy *proxy, const Pb__Tuning *changes);
status proxy_gc_step(struct proxy *proxy, Pb__GcProgress *progress);

/* Adds up the bytes of these blocks by disk and by the step that finds them there. What no step
 * finds counts on the disk where it belongs. */
status proxy_locate(struct proxy *proxy, const struct address *addresses, size_t count,
                    struct arena *arena, Pb__LocateBlocksReply *out);
