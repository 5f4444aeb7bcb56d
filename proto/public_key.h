/* The public half of a CURVE key pair, by which a client or a server is known. */
#pragma once

#include "base/buffer.h"

enum {
    KEY_BYTES = 32
};

struct public_key {
    uint8_t bytes[KEY_BYTES];
};

static inline struct slice public_key_slice(const struct public_key *key)
{
    return (struct slice){key->bytes, KEY_BYTES};
}

static inline bool public_key_is(const struct public_key *key, struct slice bytes)
{
    return slice_compare(public_key_slice(key), bytes) == 0;
}
