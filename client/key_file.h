/* Reads and writes a key file: the text file that holds a client's secret key for a cluster, and
 * the public key of that cluster's proxies. */
#pragma once

#include "cluster/net/identity.h"

struct client_key {
    struct identity identity;
    struct public_key proxies; /* by which it knows that it has reached the right store */
};

/* ERR_INVALID names the line of a mistake; ERR_NEWER a later format. */
status key_file_read(const char *path, struct client_key *out);

/* Durably makes a new file that only its owner can read. ERR_EXISTS if the name is taken. */
status key_file_write(const char *path, const struct client_key *key);
