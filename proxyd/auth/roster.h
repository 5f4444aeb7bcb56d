/* The client keys of a store. Each key, and each revocation, is a root under a reserved prefix, so
 * they last as long as the data does. Every call is thread-safe. */
#pragma once

#include "proto/grant.h"
#include "proxyd/proxy.h"

struct roster;

status roster_new(struct proxy *proxy, struct roster **out);
void roster_free(struct roster *roster);

/* Reads what has changed in the chains. */
status roster_refresh(struct roster *roster);

/* ERR_REFUSED for a key that is unknown or revoked. ERR_UNAVAILABLE if the last refresh is too old
 * to tell. With `look_again`, an unknown key is first looked for in the chains. */
status roster_find(struct roster *roster, const struct public_key *key, bool look_again,
                   struct grant *out);

/* client/admin.h has the contracts of these three. */
status roster_add(struct roster *roster, const struct grant *grant);
status roster_list(struct roster *roster, struct grants *out);
status roster_revoke(struct roster *roster, const char *name);
