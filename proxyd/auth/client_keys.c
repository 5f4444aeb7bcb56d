#include "proxyd/auth/client_keys.h"

#include "proxyd/auth/system_roots.h"

#include <stdlib.h>
#include <string.h>

enum {
    MAX_KEYS = 10000
};

static const int64_t trust_ns = 30 * SECOND_NS;

struct client_keys {
    struct proxy *proxy;
    struct monitor *refreshing; /* held through a refresh, which alone changes `grants` */
    struct monitor *monitor;    /* guards all below */
    struct grants grants;       /* in the order of their keys */
    int64_t trusted_until_ns;
    struct error failure; /* of the last refresh */
};

status client_keys_new(struct proxy *proxy, struct client_keys **out)
{
    struct client_keys *client_keys = malloc(sizeof *client_keys);
    if (!client_keys)
        return error_memory();
    *client_keys = (struct client_keys){proxy, monitor_new(proxy->env), monitor_new(proxy->env),
                                        .trusted_until_ns = INT64_MIN};
    if (!client_keys->refreshing || !client_keys->monitor) {
        client_keys_free(client_keys);
        return error_memory();
    }
    *out = client_keys;
    return OK;
}

void client_keys_free(struct client_keys *client_keys)
{
    if (!client_keys)
        return;
    monitor_free(client_keys->refreshing);
    monitor_free(client_keys->monitor);
    free(client_keys->grants.items);
    free(client_keys);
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
    struct client_keys *client_keys;
    struct grants grants;
};

static status read_grant(struct proxy *proxy, struct slice name, struct grant *out)
{
    SCOPED_BUFFER data = {0};
    TRY(system_root_read(proxy, SYSTEM_ROOT_GRANT, name, &data));
    TRY(grant_decode(buffer_slice(&data), out));
    if (!public_key_is(&out->key, name))
        return error_new(ERR_INVALID, "the record is of another key");
    return OK;
}

/* A key whose record cannot be read is refused, and costs the others nothing. */
static status take_grant(void *context, struct slice name)
{
    struct refresh *refresh = context;
    if (name.size != KEY_BYTES)
        return OK;
    const struct grant *known = find(&refresh->client_keys->grants, name.data);
    if (known)
        return ARRAY_PUSH(&refresh->grants, *known);
    struct grant grant;
    status code = read_grant(refresh->client_keys->proxy, name, &grant);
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

status client_keys_refresh(struct client_keys *client_keys)
{
    struct refresh refresh = {client_keys, {0}};
    monitor_lock(client_keys->refreshing);
    int64_t started_ns = env_now_ns(client_keys->proxy->env);
    status code = system_root_list(client_keys->proxy, SYSTEM_ROOT_GRANT, take_grant, &refresh);
    if (code == OK)
        code =
            system_root_list(client_keys->proxy, SYSTEM_ROOT_REVOCATION, take_revocation, &refresh);
    monitor_lock(client_keys->monitor);
    if (code == OK) {
        struct grants old = client_keys->grants;
        client_keys->grants = refresh.grants;
        refresh.grants = old;
        client_keys->trusted_until_ns = started_ns + trust_ns;
    }
    client_keys->failure.code = OK;
    error_keep(&client_keys->failure, code);
    monitor_unlock(client_keys->monitor);
    monitor_unlock(client_keys->refreshing);
    free(refresh.grants.items);
    return code;
}

static status look_up(struct client_keys *client_keys, const struct public_key *key,
                      struct grant *out, bool *is_worth_refreshing)
{
    status code = OK;
    monitor_lock(client_keys->monitor);
    const struct grant *grant = find(&client_keys->grants, key->bytes);
    bool has_failed = client_keys->failure.code != OK;
    if (grant && grant->revoked)
        code = error_new(ERR_REFUSED, "the key '%s' is revoked", grant->name);
    else if (env_now_ns(client_keys->proxy->env) > client_keys->trusted_until_ns ||
             (!grant && has_failed))
        code = error_new(ERR_UNAVAILABLE, "the proxy cannot read the list of keys: %s",
                         has_failed ? client_keys->failure.message : "it has just started");
    else if (!grant)
        code = error_new(ERR_REFUSED, "the store does not know this key");
    else
        *out = *grant;
    *is_worth_refreshing = !grant && !has_failed;
    monitor_unlock(client_keys->monitor);
    return code;
}

status client_keys_find(struct client_keys *client_keys, const struct public_key *key,
                        bool look_again, struct grant *out)
{
    bool is_worth_refreshing;
    status code = look_up(client_keys, key, out, &is_worth_refreshing);
    if (!look_again || !is_worth_refreshing)
        return code;
    (void)client_keys_refresh(client_keys);
    return look_up(client_keys, key, out, &is_worth_refreshing);
}

static int oldest_first(const void *a, const void *b)
{
    return ORDER(((const struct grant *)a)->added_ns, ((const struct grant *)b)->added_ns);
}

status client_keys_list(struct client_keys *client_keys, struct grants *out)
{
    status code = client_keys_refresh(client_keys);
    monitor_lock(client_keys->monitor);
    for (size_t i = 0; code == OK && i < client_keys->grants.count; i++)
        code = ARRAY_PUSH(out, client_keys->grants.items[i]);
    monitor_unlock(client_keys->monitor);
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
    SCOPED_BUFFER data = {0};
    struct arena arena = {0};
    Pb__Grant message = PB__GRANT__INIT;
    grant_to_message(&grant, &arena, &message);
    status code = arena.failed ? error_memory() : message_pack(&message.base, &data);
    arena_free(&arena);
    if (code == OK)
        code = system_root_write(proxy, SYSTEM_ROOT_GRANT, public_key_slice(&grant.key),
                                 buffer_slice(&data));
    return code;
}

status client_keys_add(struct client_keys *client_keys, const struct grant *grant)
{
    struct grants all = {0};
    TRY(grant_check(grant));
    status code = client_keys_list(client_keys, &all);
    if (code == OK)
        code = add_unless_taken(client_keys->proxy, &all, *grant);
    free(all.items);
    return code == OK ? client_keys_refresh(client_keys) : code;
}

status client_keys_revoke(struct client_keys *client_keys, const char *name)
{
    struct grants all = {0};
    bool found = false;
    status code = client_keys_list(client_keys, &all);
    for (size_t i = 0; code == OK && i < all.count; i++) {
        if (strcmp(all.items[i].name, name) != 0)
            continue;
        found = true;
        if (!all.items[i].revoked)
            code = system_root_write(client_keys->proxy, SYSTEM_ROOT_REVOCATION,
                                     public_key_slice(&all.items[i].key), (struct slice){0});
    }
    free(all.items);
    TRY(code);
    return found
               ? client_keys_refresh(client_keys)
               : error_new(ERR_MISSING, "there is no key '%s'; 'sherd key list' shows them", name);
}
