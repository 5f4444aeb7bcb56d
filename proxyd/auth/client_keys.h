/* Keeps the list of the client keys that a cluster admits. Each key, and each revocation, is stored
 * as a system root, so that they last as long as the data does. The map has a copy (key_copy.h),
 * through which changes reach the other proxies. So the chains are listed only when a proxy starts,
 * meets an unknown key, or cannot follow the map. Every call is thread-safe. */
#pragma once

#include "proto/grant.h"
#include "proxyd/proxy.h"

struct client_keys;

status client_keys_new(struct proxy *proxy, struct client_keys **out);
void client_keys_free(struct client_keys *client_keys);

/* Call this every second. It sends no message unless the list or the map's copy is behind. */
status client_keys_maintain(struct client_keys *client_keys);

/* ERR_REFUSED for a key that is unknown or revoked. ERR_UNAVAILABLE if it is unknown and the chains
 * cannot be listed. With `look_again`, an unknown key is first looked for in the chains. */
status client_keys_find(struct client_keys *client_keys, const struct public_key *key,
                        bool look_again, struct grant *out);

/* ERR_UNAVAILABLE if neither the map nor the chains have been read for so long that a revocation
 * may have been missed. */
status client_keys_check_fresh(struct client_keys *client_keys);

/* client/admin.h has the contracts of these three. */
status client_keys_add(struct client_keys *client_keys, const struct grant *grant);
status client_keys_list(struct client_keys *client_keys, struct grants *out);
status client_keys_revoke(struct client_keys *client_keys, const char *name);
