/* Encrypts a secret for storing on disk, under a wrapping key that scrypt derives from a
 * passphrase. */
#pragma once

#include "base/env.h"
#include "format/block/address.h"

enum {
    PASSPHRASE_MAX_BYTES = 4096
};

/* What a wrapped secret shows without being opened. */
struct wrap_header {
    uint8_t version; /* of the secret's layout */
    bool needs_passphrase;
    size_t secret_bytes;
};

/* Appends the wrapped form, under the passphrase in Unicode's composed form (NFC). With an empty
 * one, anybody can unwrap it. `wrapping_key`, unless NULL, gets a key that opens this form and no
 * other. */
status wrap_secret(const struct env *env, uint8_t version, struct slice secret,
                   struct slice passphrase, struct buffer *out, uint8_t *wrapping_key);

/* ERR_CORRUPT if it is damaged, and ERR_NEWER if its version is above `max_version`. */
status wrap_inspect(struct slice wrapped, uint8_t max_version, struct wrap_header *out);

/* Both write `secret_bytes` bytes, or fail with ERR_REFUSED for a wrong passphrase or key. Accents
 * may be composed or decomposed. */
status wrap_open(struct slice wrapped, struct slice passphrase, void *secret);
status wrap_open_with_key(struct slice wrapped, const uint8_t wrapping_key[SECRET_BYTES],
                          void *secret);
