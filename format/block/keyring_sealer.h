/* Seals blocks with the newest key of a keyring, and opens them with whichever key they have.
 *
 * The nonce of any key but the first starts with that key's number. The first key's nonces are all
 * random, so one of them may look like another key's. */
#pragma once

#include "format/block/keyring.h"
#include "format/block/seal.h"

/* For one thread at a time. Starts zeroed but for the first three. */
struct keyring_sealer {
    const struct env *env;
    const struct keyring *keyring; /* only its keys up to `newest` are read */
    uint32_t newest;               /* may be raised between calls */

    /* Made when a block needs them. */
    struct {
        struct sealer *sealer;
        uint32_t key;
    } cached[8];
};

void keyring_sealer_end(struct keyring_sealer *ring);

/* The key that the nonce names; 0 if it names none that a ring can have. */
uint32_t sealed_key_number(struct slice sealed);

/* As sealer_seal, with a fresh nonce. */
status keyring_sealer_seal(struct keyring_sealer *ring, const struct address *address,
                           const struct packed *packed, uint8_t *out);

/* As sealer_open. */
status keyring_sealer_open(struct keyring_sealer *ring, const struct address *address,
                           uint8_t *sealed, size_t size, struct packed *out);

/* Moves a block to the newest key, in place. If it has that key already, `was_old` is false and the
 * bytes are spoilt. Fails as keyring_sealer_open does. */
status keyring_sealer_reseal(struct keyring_sealer *ring, const struct address *address,
                             uint8_t *sealed, size_t size, bool *was_old);
