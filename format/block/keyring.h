/* Holds a store's secrets, and wraps them under the passphrase. Each change of the passphrase adds
 * a sealing key, and none is ever taken out. */
#pragma once

#include "format/block/key_wrap.h"

enum {
    KEYRING_MAX_KEYS = 1024
};

struct keyring {
    uint8_t address[SECRET_BYTES]; /* keys the digests; clients know it */
    uint8_t cut[SECRET_BYTES];     /* keys the stream cutter; clients know it */
    /* These never leave a proxy. The first also gives the proxies their identity and tickets. */
    uint8_t seals[KEYRING_MAX_KEYS][SECRET_BYTES];
    uint32_t newest; /* the number of the key that seals new blocks */
};

/* With one sealing key. */
void keyring_generate(const struct env *env, struct keyring *keyring);
void keyring_wipe(struct keyring *keyring);

/* Adds a random sealing key, which becomes the newest. ERR_INVALID if the ring is full. */
status keyring_add_key(const struct env *env, struct keyring *keyring);

/* Whether `later` has every secret of `earlier`, in the same place. */
bool keyring_extends(const struct keyring *later, const struct keyring *earlier);

/* As wrap_secret. With an empty passphrase, whoever has a disk can unwrap it. */
status keyring_wrap(const struct env *env, const struct keyring *keyring, struct slice passphrase,
                    struct buffer *out, uint8_t *wrapping_key);

/* Checks the wrapped form without opening it, and tells whether that takes a passphrase. */
status keyring_inspect(struct slice wrapped, bool *needs_passphrase);

/* The number of the newest key, in a form that has passed keyring_inspect. */
uint32_t keyring_newest_in(struct slice wrapped);

/* As wrap_open and wrap_open_with_key. */
status keyring_unwrap(struct slice wrapped, struct slice passphrase, struct keyring *keyring);
status keyring_unwrap_with_key(struct slice wrapped, const uint8_t wrapping_key[SECRET_BYTES],
                               struct keyring *keyring);
