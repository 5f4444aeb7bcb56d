/* Who a process is on the network: a CURVE key pair. */
#pragma once

#include "base/env.h"
#include "proto/public_key.h"

struct identity {
    struct public_key key;
    uint8_t secret[KEY_BYTES];
};

status identity_of_secret(const uint8_t secret[KEY_BYTES], struct identity *out);
status identity_generate(const struct env *env, struct identity *out);

/* The same for everyone who has `secret`, and another for each purpose. */
status identity_derive(struct slice secret, const char *purpose, struct identity *out);

void identity_wipe(struct identity *identity);
