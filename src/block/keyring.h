/* A store's secrets, and their form on disk: sealed under a key that scrypt makes of the
 * passphrase. */
#pragma once

#include "base/env.h"
#include "block/address.h"

enum {
    PASSPHRASE_MAX_BYTES = 4096
};

struct keyring {
    uint8_t address[SECRET_BYTES]; /* keys the digests; clients know it */
    uint8_t cut[SECRET_BYTES];     /* keys the stream cutter; clients know it */
    uint8_t seal[SECRET_BYTES];    /* never leaves a proxy */
};

void keyring_generate(const struct env *env, struct keyring *keyring);
void keyring_wipe(struct keyring *keyring);

/* Appends the wrapped form, under the passphrase in Unicode's composed form (NFC). With an empty
 * one, whoever has a disk can unwrap it. */
status keyring_wrap(const struct env *env, const struct keyring *keyring, struct slice passphrase,
                    struct buffer *out);

/* Checks the wrapped form without opening it, and tells whether that takes a passphrase. */
status keyring_inspect(struct slice wrapped, bool *needs_passphrase);

/* Accents may be composed or decomposed. ERR_REFUSED for a wrong passphrase. */
status keyring_unwrap(struct slice wrapped, struct slice passphrase, struct keyring *keyring);
