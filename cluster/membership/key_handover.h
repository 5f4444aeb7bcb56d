/* Hands a changed keyring to the processes that are running, which do not know the new passphrase.
 *
 * Each such process has a key pair that it keeps only in memory. The map holds the key that wraps
 * the new keyring, sealed to each of those pairs. So nothing that an earlier keyring holds can open
 * it. */
#pragma once

#include "cluster/map/map.h"
#include "cluster/net/identity.h"
#include "format/block/address.h"

struct public_keys ARRAY_OF(struct public_key);

/* Replaces the draft's handovers. A recipient that is no usable key is passed over. */
status handovers_set(const struct env *env, struct map *draft, const struct public_keys *recipients,
                     const uint8_t wrapping_key[SECRET_BYTES]);

/* ERR_MISSING if the map has none for this recipient. */
status handover_open(const struct map *map, const struct identity *recipient,
                     uint8_t wrapping_key[SECRET_BYTES]);
