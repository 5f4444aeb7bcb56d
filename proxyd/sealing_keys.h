/* The keys with which a proxy seals blocks. Each change of the passphrase adds a key to the keyring
 * in the map, and this module keeps the proxy's own copy in step with that. Every call is
 * thread-safe. */
#pragma once

#include "cluster/membership/coordinator.h"
#include "cluster/membership/key_handover.h"
#include "cluster/storage_rpc/key_proof.h"
#include "format/block/keyring_sealer.h"
#include "proto/store_settings.h"

struct sealing_keys;

/* How a process comes by a keyring that has changed. All but `recipient` may be zeroed. */
struct key_sources {
    const struct identity *recipient;    /* of handovers; it is copied */
    struct passphrase_source passphrase; /* asked if there is no handover; it must not wait */
    /* Appends the recipients of a cluster's proxies. */
    status (*list_proxies)(void *context, struct public_keys *out);
    void *context;
};

/* The keyring is copied. */
status sealing_keys_new(const struct env *env, struct coordinator *coordinator,
                        const struct keyring *keyring, const struct key_sources *sources,
                        struct sealing_keys **out);
void sealing_keys_free(struct sealing_keys *keys);

/* The first sealing key. It never changes, so the proxies' identity and tickets are derived from
 * it. */
struct slice sealing_keys_first(const struct sealing_keys *keys);

/* Takes on any key that the cached map has gained, and gives the number of the newest. If it
 * cannot, it says what to do: with ERR_UNAVAILABLE in a cluster, where another proxy may serve, and
 * otherwise with ERR_REFUSED. The next three do this first. */
status sealing_keys_update(struct sealing_keys *keys, uint32_t *newest);

status sealing_keys_prove(struct sealing_keys *keys, struct key_proofs *out);

/* `sealer` starts zeroed. The caller calls keyring_sealer_end once it has used it. */
status sealing_keys_begin(struct sealing_keys *keys, struct keyring_sealer *sealer);

/* Adds a sealing key, and wraps the ring under this passphrase. When it returns, both are durable
 * in the map, the running processes can have them, and every supernode needs a new term. */
status sealing_keys_change_passphrase(struct sealing_keys *keys, struct slice passphrase);

/* As keyring_sealer_open, but a block of a key that we have yet to hear of is never ERR_CORRUPT. */
status sealing_keys_open_block(struct sealing_keys *keys, struct keyring_sealer *sealer,
                               const struct address *address, uint8_t *sealed, size_t size,
                               struct packed *out);

/* Makes another process of a local store a recipient of the next change. */
void sealing_keys_add_recipient(struct sealing_keys *keys, const struct public_key *recipient);
