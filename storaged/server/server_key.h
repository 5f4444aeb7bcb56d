/* A storage server is known by its key pair, which it keeps in its state folder. */
#pragma once

#include "cluster/net/identity.h"

#define SERVER_KEY_FILE "key"

/* ERR_MISSING if it has none. */
status server_key_read(const struct env *env, const char *state, struct identity *out);
status server_key_create(const struct env *env, const char *state, struct identity *out);
