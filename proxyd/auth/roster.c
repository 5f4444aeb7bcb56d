#include "proxyd/auth/roster.h"

#include "proxyd/auth/ledger.h"
#include "proxyd/proxy_private.h"

#include <stdlib.h>
#include <string.h>

enum {
    MAX_KEYS = 10000
};

static const int64_t trust_ns = 30 * SECOND_NS;

struct roster {
    struct proxy *proxy;
    struct monitor *refreshing; /* held through a refresh, which alone changes `grants` */
    struct monitor *monitor;    /* guards all below */
    struct grants grants;       /* in the order of their keys */
    int64_t trusted_until_ns;
    struct error failure; /* of the last refresh */
};

status roster_new(struct proxy *proxy, struct roster **out)
{
    struct roster *roster = malloc(sizeof *roster);
    if (!roster)
        return error_memory();
    *roster = (struct roster){proxy, monitor_new(proxy->env), monitor_new(proxy->env),
                              .trusted_until_ns = INT64_MIN};
    if (!roster->refreshing || !roster->monitor) {
        roster_free(roster);
        return error_memory();
    }
    *out = roster;
    return OK;
}

void roster_free(struct roster *roster)
{
    if (!roster)
        return;
    monitor_free(roster->refreshing);
    monitor_free(roster->monitor);
    free(roster->grants.items);
    free(roster);
}

static int by_key(const void *key, const void *grant)
{
    return memcmp(key, ((const struct grant *)grant)->key.bytes, KEY_BYTES);
}

static struct grant *find(const struct grants *grants, const uint8_t *key)
{
    return grants->count ? bsearch(key, grants->items, grants->count, sizeof *grants->items, by_key)
                         : NULL;
}

struct refresh {
    struct roster *roster;
    struct grants grants;
};

static status read_grant(struct proxy *proxy, struct slice name, struct grant *out)
{
    struct buffer data = {0};
    status code = ledger_read(proxy, LEDGER_GRANT, name, &data);
    if (code == OK)
        code = grant_decode(buffer_slice(&data), out);
    if (code == OK && !public_key_is(&out->key, name))
        code = error_new(ERR_INVALID, "the record is of another key");
    buffer_free(&data);
    return code;
}

/* A key whose record cannot be read is refused, and costs the others nothing. */
static status take_grant(void *context, struct slice name)
{
    struct refresh *refresh = context;
    if (name.size != KEY_BYTES)
        return OK;
    const struct grant *known = find(&refresh->roster->grants, name.data);
    if (known)
        return ARRAY_PUSH(&refresh->grants, *known);
    struct grant grant;
    status code = read_grant(refresh->roster->proxy, name, &grant);
    if (code == ERR_CORRUPT || code == ERR_INVALID || code == ERR_NEWER)
        return OK;
    return code == OK ? ARRAY_PUSH(&refresh->grants, grant) : code;
}

static status take_revocation(void *context, struct slice name)
{
    struct refresh *refresh = context;
    struct grant *grant = name.size == KEY_BYTES ? find(&refresh->grants, name.data) : NULL;
    if (grant)
        grant->revoked = true;
    return OK;
}

status roster_refresh(struct roster *roster)
{
    struct refresh refresh = {roster, {0}};
    monitor_lock(roster->refreshing);
    int64_t started_ns = env_now_ns(roster->proxy->env);
    status code = ledger_list(roster->proxy, LEDGER_GRANT, take_grant, &refresh);
    if (code == OK)
        code = ledger_list(roster->proxy, LEDGER_REVOCATION, take_revocation, &refresh);
    monitor_lock(roster->monitor);
    if (code == OK) {
        struct grants old = roster->grants;
        roster->grants = refresh.grants;
        refresh.grants = old;
        roster->trusted_until_ns = started_ns + trust_ns;
    }
    roster->failure.code = OK;
    error_keep(&roster->failure, code);
    monitor_unlock(roster->monitor);
    monitor_unlock(roster->refreshing);
    free(refresh.grants.items);
    return code;
}

static status look_up(struct roster *roster, const struct public_key *key, struct grant *out,
                      bool *is_worth_refreshing)
{
    status code = OK;
    monitor_lock(roster->monitor);
    const struct grant *grant = find(&roster->grants, key->bytes);
    bool has_failed = roster->failure.code != OK;
    if (grant && grant->revoked)
        code = error_new(ERR_REFUSED, "the key '%s' is revoked", grant->name);
    else if (env_now_ns(roster->proxy->env) > roster->trusted_until_ns || (!grant && has_failed))
        code = error_new(ERR_UNAVAILABLE, "the proxy cannot read the list of keys: %s",
                         has_failed ? roster->failure.message : "it has just started");
    else if (!grant)
        code = error_new(ERR_REFUSED, "the store does not know this key");
    else
        *out = *grant;
    *is_worth_refreshing = !grant && !has_failed;
    monitor_unlock(roster->monitor);
    return code;
}

status roster_find(struct roster *roster, const struct public_key *key, bool look_again,
                   struct grant *out)
{
    bool is_worth_refreshing;
    status code = look_up(roster, key, out, &is_worth_refreshing);
    if (!look_again || !is_worth_refreshing)
        return code;
    (void)roster_refresh(roster);
    return look_up(roster, key, out, &is_worth_refreshing);
}

static int oldest_first(const void *a, const void *b)
{
    return ORDER(((const struct grant *)a)->added_ns, ((const struct grant *)b)->added_ns);
}

status roster_list(struct roster *roster, struct grants *out)
{
    status code = roster_refresh(roster);
    monitor_lock(roster->monitor);
    for (size_t i = 0; code == OK && i < roster->grants.count; i++)
        code = ARRAY_PUSH(out, roster->grants.items[i]);
    monitor_unlock(roster->monitor);
    array_sort(out->items, out->count, sizeof *out->items, oldest_first);
    return code;
}

static status add_unless_taken(struct proxy *proxy, const struct grants *all, struct grant grant)
{
    for (size_t i = 0; i < all->count; i++) {
        const struct grant *other = &all->items[i];
        bool same_key = public_key_is(&other->key, public_key_slice(&grant.key));
        bool same_name = !other->revoked && strcmp(other->name, grant.name) == 0;
        if (same_key && same_name && other->role == grant.role &&
            strcmp(other->prefix, grant.prefix) == 0)
            return OK;
        if (same_key || same_name)
            return error_new(ERR_EXISTS, "there is a key '%s' already", other->name);
    }
    if (all->count >= MAX_KEYS)
        return error_new(ERR_INVALID, "a store may have at most %d keys", MAX_KEYS);
    grant.added_ns = env_wall_ns(proxy->env);
    grant.revoked = false;
    struct buffer data = {0};
    status code = grant_encode(&grant, &data);
    if (code == OK)
        code = ledger_write(proxy, LEDGER_GRANT, public_key_slice(&grant.key), buffer_slice(&data));
    buffer_free(&data);
    return code;
}

status roster_add(struct roster *roster, const struct grant *grant)
{
    struct grants all = {0};
    TRY(grant_check(grant));
    status code = roster_list(roster, &all);
    if (code == OK)
        code = add_unless_taken(roster->proxy, &all, *grant);
    free(all.items);
    return code == OK ? roster_refresh(roster) : code;
}

status roster_revoke(struct roster *roster, const char *name)
{
    struct grants all = {0};
    bool found = false;
    status code = roster_list(roster, &all);
    for (size_t i = 0; code == OK && i < all.count; i++) {
        if (strcmp(all.items[i].name, name) != 0)
            continue;
        found = true;
        if (!all.items[i].revoked)
            code = ledger_write(roster->proxy, LEDGER_REVOCATION,
                                public_key_slice(&all.items[i].key), (struct slice){0});
    }
    free(all.items);
    TRY(code);
    return found
               ? roster_refresh(roster)
               : error_new(ERR_MISSING, "there is no key '%s'; `sherd key list` shows them", name);
}
