/* Lets a proxy prove to a storage server that it has the newest sealing key.
 *
 * The proxies' identity comes from the first key, so an old passphrase still gives it. A proof is a
 * secret that is derived from a sealing key, and the map holds the digest of the newest proof. */
#pragma once

#include "cluster/calls/transport.h"
#include "cluster/map/map.h"
#include "format/block/keyring.h"

enum {
    /* A server that is cut off from etcd may be this many changes behind, less one. */
    MAX_KEY_PROOFS = 4
};

/* Of the last few keys, the newest first. The first key has none. */
struct key_proofs {
    uint8_t bytes[MAX_KEY_PROOFS * SECRET_BYTES];
    size_t size;
    uint8_t digest[SECRET_BYTES]; /* of the newest; for the map's `key_digest` */
};

status key_proofs_make(const struct keyring *keyring, struct key_proofs *out);

static inline struct slice key_proofs_slice(const struct key_proofs *proofs)
{
    return (struct slice){proofs->bytes, proofs->size};
}

static inline struct slice key_proofs_digest(const struct key_proofs *proofs)
{
    return (struct slice){proofs->digest, proofs->size ? sizeof proofs->digest : 0};
}

/* Whether one of these is the proof of the map's newest key, or the map has only its first. */
bool key_proofs_suffice(struct slice proofs, const struct map *map);

/* Whether their nonces all name this key. Any nonce passes for the first key. */
bool blocks_have_key(const struct sealed_block *blocks, size_t count, uint32_t key);
