/* Issues a client key: it generates the key, writes its file, and has the store admit it. */
#pragma once

#include "cli/frame/session.h"
#include "proto/grant.h"

/* ERR_INVALID, with the reason. `prefix` may be NULL. */
status grant_describe(struct grant *grant, const char *name, enum role role, const char *prefix);

struct key_issuer {
    const struct public_key *proxies;
    status (*admit)(void *context, const struct grant *grant);
    void *context;
};

/* Gives the grant a new key. The file is written first, and removed if the key is refused. It stays
 * if the store gave no answer, since the key may be in force; the message says so. */
status key_issue(const struct key_issuer *issuer, struct grant *grant, const char *path);

void key_print_issued(struct session *session, const struct grant *grant, const char *path);
