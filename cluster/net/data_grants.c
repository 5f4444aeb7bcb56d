/* The data links that a server has granted. ZeroMQ does not say when a connection ends, so a grant
 * is forgotten only when it has long been unused. */
#include "cluster/net/data_link.h"

#include "base/hash.h"

#include <stdlib.h>
#include <string.h>

enum {
    MAX_GRANTS = 1 << 15
};

/* Longer than a caller keeps an idle link, and then waits for one reply. */
static const int64_t memory_ns = 3 * DATA_LINK_IDLE_NS;
static const int64_t sweep_interval_ns = 60 * SECOND_NS;

struct listed_grant {
    struct data_grant grant;
    bool is_claimed;
    int64_t used_ns;
    UT_hash_handle hh;
};

struct data_grants {
    const struct env *env;
    int64_t swept_ns;
    struct monitor *monitor; /* held to change the table, and to read it on another thread */
    struct listed_grant *table;
};

status data_grants_new(const struct env *env, struct data_grants **out)
{
    struct data_grants *grants = malloc(sizeof *grants);
    if (grants)
        *grants = (struct data_grants){env, env_now_ns(env), monitor_new(env), NULL};
    if (!grants || !grants->monitor) {
        free(grants);
        return error_memory();
    }
    *out = grants;
    return OK;
}

static void wipe_and_free(struct listed_grant *listed)
{
    explicit_bzero(listed, sizeof *listed);
    free(listed);
}

void data_grants_free(struct data_grants *grants)
{
    if (!grants)
        return;
    HASH_FREE_ALL(grants->table, wipe_and_free);
    monitor_free(grants->monitor);
    free(grants);
}

void data_grants_remove(struct data_grants *grants, struct data_grant *grant)
{
    struct listed_grant *listed = CONTAINER_OF(grant, struct listed_grant, grant);
    monitor_lock(grants->monitor);
    ASSERT(grants->table && (listed == grants->table) == !listed->hh.prev);
    HASH_DELETE(hh, grants->table, listed);
    monitor_unlock(grants->monitor);
    wipe_and_free(listed);
}

static void forget_unused(struct data_grants *grants, int64_t now_ns)
{
    grants->swept_ns = now_ns;
    for (struct listed_grant *listed = grants->table, *next; listed; listed = next) {
        next = listed->hh.next;
        if (now_ns - listed->used_ns > memory_ns)
            data_grants_remove(grants, &listed->grant);
    }
}

struct data_grant *data_grants_add(struct data_grants *grants, const struct public_key *caller)
{
    int64_t now_ns = env_now_ns(grants->env);
    if (now_ns - grants->swept_ns > sweep_interval_ns)
        forget_unused(grants, now_ns);
    struct listed_grant *listed =
        HASH_COUNT(grants->table) < MAX_GRANTS ? malloc(sizeof *listed) : NULL;
    if (!listed)
        return NULL;
    *listed = (struct listed_grant){.grant.caller = *caller, .used_ns = now_ns};
    uint8_t token[DATA_TOKEN_CHARACTERS / 2];
    env_random(grants->env, token, sizeof token);
    hex_format(listed->grant.token, token, sizeof token);
    env_random(grants->env, listed->grant.requests.key, DATA_KEY_BYTES);
    env_random(grants->env, listed->grant.replies.key, DATA_KEY_BYTES);

    monitor_lock(grants->monitor);
    HASH_ADD_STR(grants->table, grant.token, listed);
    monitor_unlock(grants->monitor);
    if (HASH_ADDED(listed))
        return &listed->grant;
    wipe_and_free(listed);
    return NULL;
}

static struct listed_grant *find(const struct data_grants *grants, const char *token)
{
    struct listed_grant *listed;
    HASH_FIND_STR(grants->table, token, listed);
    return listed;
}

struct data_grant *data_grants_find(struct data_grants *grants, const char *token)
{
    struct listed_grant *listed = find(grants, token);
    if (!listed)
        return NULL;
    listed->used_ns = env_now_ns(grants->env);
    return &listed->grant;
}

bool data_grants_claim(struct data_grants *grants, const char *token)
{
    monitor_lock(grants->monitor);
    struct listed_grant *listed = find(grants, token);
    bool is_good = listed && !listed->is_claimed;
    if (is_good)
        listed->is_claimed = true;
    monitor_unlock(grants->monitor);
    return is_good;
}
