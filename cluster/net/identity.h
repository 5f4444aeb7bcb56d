/* Who a process is on the network: a CURVE key pair. */
#pragma once

#include "base/env.h"

enum {
    KEY_BYTES = 32
};

struct public_key {
    uint8_t bytes[KEY_BYTES];
};

struct identity {
    struct public_key key;
    uint8_t secret[KEY_BYTES];
};

status identity_of_secret(const uint8_t secret[KEY_BYTES], struct identity *out);
status identity_generate(const struct env *env, struct identity *out);

/* The same for everyone who has `secret`, and another for each purpose. */
status identity_derive(struct slice secret, const char *purpose, struct identity *out);

void identity_wipe(struct identity *identity);

static inline struct slice public_key_slice(const struct public_key *key)
{
    return (struct slice){key->bytes, KEY_BYTES};
}

static inline bool public_key_is(const struct public_key *key, struct slice bytes)
{
    return slice_compare(public_key_slice(key), bytes) == 0;
}
