/* The copy of the client keys that the map carries. The keys themselves are system roots, but every
 * proxy has the map at hand, hears when it changes, and has it while supernodes are away.
 *
 * The map names every revoked key. It also has the active keys, as many as fit in 64 KiB: admins'
 * first, and then the newest. Those are signed with the newest sealing key, so that write access
 * to etcd is not enough to add one. */
#pragma once

#include "cluster/map/map.h"
#include "proto/grant.h"
#include "proxyd/sealing_keys.h"

struct key_copy_secret {
    uint8_t bytes[SECRET_BYTES];
};

status key_copy_derive_secret(struct sealing_keys *keys, struct key_copy_secret *out);

bool key_copy_says_revoked(const struct map *map, const struct public_key *key);

/* Appends the active keys. There are none if the signature is wrong. */
status key_copy_read(const struct map *map, const struct key_copy_secret *secret,
                     struct grants *out);

/* Makes the draft's copy say what `grants` do, but leaves no revocation out that it had. Sets
 * `*has_changed` if that changes it. */
status key_copy_write(struct map *draft, const struct key_copy_secret *secret,
                      const struct grants *grants, bool *has_changed);

/* Whether key_copy_write would change nothing. */
status key_copy_matches(const struct map *map, const struct key_copy_secret *secret,
                        const struct grants *grants, bool *matches);
