/* The proxy: it holds the sealing key, routes blocks to their supernodes, and speaks for the store.
 * Every call is thread-safe. */
#pragma once

#include "block/keyring.h"
#include "block/pack.h"
#include "overlay/coordinator.h"
#include "overlay/transport.h"
#include "proxyd/report.h"

struct proxy;

/* All that a client needs in order to name and cut blocks. */
struct store_info {
    uint8_t id[ID_BYTES];
    unsigned width;
    unsigned redundancy;
    enum hash_kind hash;
    uint8_t address_secret[SECRET_BYTES];
    uint8_t cut_seed[SECRET_BYTES];
};

/* The coordinator and the transport must outlive the proxy. The keyring is copied. */
status proxy_new(const struct env *env, struct coordinator *coordinator,
                 struct transport *transport, const struct keyring *keyring, struct proxy **out);
void proxy_free(struct proxy *proxy);

const struct store_info *proxy_info(const struct proxy *proxy);

/* Whatever describes data is at least as strong as that data, with half the width spare. */
static inline unsigned metadata_redundancy(unsigned width, unsigned redundancy)
{
    return MAX(redundancy, (width + 1) / 2);
}

struct found_block {
    status result; /* OK, ERR_MISSING or ERR_CORRUPT */
    struct packed packed;
    struct slice pointers;
};

/* Starts zeroed, and keeps its memory from one read to the next. */
struct found_blocks {
    struct ARRAY_OF(struct found_block) list;
    struct buffer payloads;
    struct buffer pointers;
};

void found_blocks_free(struct found_blocks *found);

/* Replaces `out` with one item an address, unsealed. The caller checks each against its address. */
status proxy_read(struct proxy *proxy, const struct address *addresses, size_t count,
                  struct found_blocks *out);

/* The same for the root under a key. ERR_MISSING if there is none. */
status proxy_read_root(struct proxy *proxy, struct slice key, struct address *address,
                       struct found_blocks *out);

/* What proxy_read would give as each result, without reading. */
status proxy_check(struct proxy *proxy, const struct address *addresses, size_t count,
                   status *results);

/* In key order. Fewer than the limit means that there are no more. */
status proxy_find_roots(struct proxy *proxy, const struct root_query *query, struct root_list *out);

/* client/admin.h has the contracts of these three. */
status proxy_status(struct proxy *proxy, struct store_report *report);
status proxy_scrub_step(struct proxy *proxy, struct scrub_progress *progress);
status proxy_set_passphrase(struct proxy *proxy, struct slice passphrase);
