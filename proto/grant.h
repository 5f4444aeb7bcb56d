/* A grant says what one client key may do: it gives the key a name, a role, and perhaps a prefix of
 * the search keys that it may use. */
#pragma once

#include "proto/arena.h"
#include "proto/proxy_admin.pb-c.h"
#include "proto/public_key.h"

/* These numbers are stored. */
enum role {
    ROLE_WRITE = 1,
    ROLE_READ = 2,
    ROLE_ADMIN = 3,
    ROLE_SITE = 4 /* reads and writes, and carries other sites' logs */
};

enum {
    GRANT_MAX_TEXT_BYTES = 255
};

#define LOCK_MAX_SECONDS (INT64_C(100) * 366 * 24 * 3600)
#define WRITE_KEY_LOCK_SECONDS (INT64_C(400) * 24 * 3600)

struct grant {
    struct public_key key;
    enum role role;
    char name[GRANT_MAX_TEXT_BYTES + 1];
    char prefix[GRANT_MAX_TEXT_BYTES + 1]; /* of the search keys that it may use; empty: all */
    int64_t added_ns;                      /* set by the proxy */
    bool revoked;
    /* What an admin has chosen, or 0. The two functions below give what holds. */
    unsigned least_redundancy;
    int64_t longest_lock_seconds;
};

struct grants ARRAY_OF(struct grant);

/* "write", "read", "admin" or "site". */
const char *role_name(enum role role);

/* The weakest class that the key may write in a store with this default. */
unsigned grant_least_redundancy(const struct grant *grant, unsigned default_class);

/* How far from now the key may lock a root. A site key passes on the locks of other stores, which
 * must hold here as they are, so it has only the limit that an admin has. */
int64_t grant_longest_lock(const struct grant *grant);

/* ERR_INVALID, with the reason, for an empty name, or a prefix or a limit that does not suit the
 * role. */
status grant_check(const struct grant *grant);

void grant_to_message(const struct grant *grant, struct arena *arena, Pb__Grant *out);
status grant_from_message(const Pb__Grant *message, struct grant *out);

/* These append and read a Grant as it is stored. */
status grant_encode(const struct grant *grant, struct buffer *out);
status grant_decode(struct slice bytes, struct grant *out);
