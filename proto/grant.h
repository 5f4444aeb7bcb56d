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

struct grant {
    struct public_key key;
    enum role role;
    char name[GRANT_MAX_TEXT_BYTES + 1];
    char prefix[GRANT_MAX_TEXT_BYTES + 1]; /* of the search keys that it may use; empty: all */
    int64_t added_ns;                      /* set by the proxy */
    bool revoked;
};

struct grants ARRAY_OF(struct grant);

/* "write", "read", "admin" or "site". */
const char *role_name(enum role role);

/* ERR_INVALID, with the reason, for an empty name or an admin or a site with a prefix. */
status grant_check(const struct grant *grant);

void grant_to_message(const struct grant *grant, struct arena *arena, Pb__Grant *out);
status grant_from_message(const Pb__Grant *message, struct grant *out);

/* Reads a Grant as it is stored. */
status grant_decode(struct slice bytes, struct grant *out);
