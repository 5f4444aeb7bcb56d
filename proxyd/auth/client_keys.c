#include "proxyd/auth/client_keys.h"

#include "proxyd/auth/key_copy.h"
#include "proxyd/auth/system_roots.h"

#include <stdlib.h>
#include <string.h>

enum {
    MAX_KEYS = 10000
};

static const int64_t trust_ns = 30 * SECOND_NS;

struct client_keys {
    struct proxy *proxy;
    struct monitor *listing; /* held while the chains are listed */
    struct monitor *monitor; /* guards all below */
    struct grants grants;    /* in the order of their keys. None leaves, or loses its revocation */
    int64_t trusted_until_ns;
    bool is_listed;        /* the chains have been read, and lack no revocation that we know of */
    struct error failure;  /* of the last listing */
    uint64_t read_version; /* of the last map whose copy was taken in */
    bool is_copy_current;  /* that copy said all that we know */
};

status client_keys_new(struct proxy *proxy, struct client_keys **out)
{
    struct client_keys *client_keys = malloc(sizeof *client_keys);
    if (!client_keys)
        return error_memory();
    *client_keys = (struct client_keys){proxy, monitor_new(proxy->env), monitor_new(proxy->env),
                                        .trusted_until_ns = INT64_MIN};
    if (!client_keys->listing || !client_keys->monitor) {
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
    monitor_free(client_keys->listing);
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

/* This and the next two run with the monitor held. */
static status take_in(struct client_keys *client_keys, const struct grant *grant)
{
    struct grants *grants = &client_keys->grants;
    struct grant *known = find(grants, grant->key.bytes);
    if (known && (known->revoked || !grant->revoked))
        return OK;
    client_keys->is_copy_current = false;
    if (known) {
        known->revoked = true;
        return OK;
    }
    TRY(ARRAY_RESERVE(grants, 1));
    size_t at = grants->count++;
    for (; at && by_key(grant->key.bytes, &grants->items[at - 1]) < 0; at--)
        grants->items[at] = grants->items[at - 1];
    grants->items[at] = *grant;
    return OK;
}

static status take_copy(struct client_keys *client_keys, const struct map *map,
                        const struct key_copy_secret *secret)
{
    struct grants copied = {0}, *grants = &client_keys->grants;
    status code = key_copy_read(map, secret, &copied);
    for (size_t i = 0; code == OK && i < copied.count; i++)
        code = take_in(client_keys, &copied.items[i]);
    free(copied.items);
    for (size_t i = 0; i < grants->count; i++)
        if (!grants->items[i].revoked)
            grants->items[i].revoked = key_copy_says_revoked(map, &grants->items[i].key);
    return code;
}

static status copy_grants(const struct client_keys *client_keys, struct grants *out)
{
    for (size_t i = 0; i < client_keys->grants.count; i++)
        TRY(ARRAY_PUSH(out, client_keys->grants.items[i]));
    return OK;
}

/* ---- The map's copy ---- */

/* Takes in what the cached map says. Sends no message. */
static status follow_map(struct client_keys *client_keys)
{
    struct key_copy_secret secret;
    SCOPED_MAP *map = coordinator_map(client_keys->proxy->coordinator);
    TRY(key_copy_derive_secret(client_keys->proxy->keys, &secret));
    status code = OK;
    monitor_lock(client_keys->monitor);
    if (map_version(map) != client_keys->read_version &&
        (code = take_copy(client_keys, map, &secret)) == OK &&
        (code = key_copy_matches(map, &secret, &client_keys->grants,
                                 &client_keys->is_copy_current)) == OK)
        client_keys->read_version = map_version(map);
    monitor_unlock(client_keys->monitor);
    explicit_bzero(&secret, sizeof secret);
    return code;
}

struct publication {
    struct client_keys *client_keys;
    struct key_copy_secret secret;
};

static status write_copy(void *context, struct map *draft)
{
    const struct publication *publication = context;
    struct client_keys *client_keys = publication->client_keys;
    bool has_changed = false;
    monitor_lock(client_keys->monitor);
    status code = take_copy(client_keys, draft, &publication->secret);
    if (code == OK)
        code = key_copy_write(draft, &publication->secret, &client_keys->grants, &has_changed);
    client_keys->read_version = 0;
    monitor_unlock(client_keys->monitor);
    return code != OK || has_changed ? code : error_new(ERR_UNCHANGED, "the map has every key");
}

/* Returns once the map says all that this proxy knows. */
static status publish(struct client_keys *client_keys)
{
    struct publication publication = {.client_keys = client_keys};
    TRY(key_copy_derive_secret(client_keys->proxy->keys, &publication.secret));
    status code = coordinator_change(client_keys->proxy->coordinator, write_copy, &publication);
    explicit_bzero(&publication.secret, sizeof publication.secret);
    return code == ERR_UNCHANGED ? OK : code;
}

static bool is_map_current(const struct client_keys *client_keys)
{
    return coordinator_membership(client_keys->proxy->coordinator).current;
}

/* ---- The chains ---- */

struct key_listing {
    struct client_keys *client_keys;
    struct grants grants; /* as the chains have them */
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
    struct key_listing *listing = context;
    struct client_keys *client_keys = listing->client_keys;
    struct grant grant = {0};
    if (name.size != KEY_BYTES)
        return OK;
    monitor_lock(client_keys->monitor);
    const struct grant *known = find(&client_keys->grants, name.data);
    if (known)
        grant = *known;
    monitor_unlock(client_keys->monitor);
    status code = known ? OK : read_grant(client_keys->proxy, name, &grant);
    if (code == ERR_CORRUPT || code == ERR_INVALID || code == ERR_NEWER)
        return OK;
    grant.revoked = false;
    return code == OK ? ARRAY_PUSH(&listing->grants, grant) : code;
}

static status take_revocation(void *context, struct slice name)
{
    struct key_listing *listing = context;
    struct grant *grant = name.size == KEY_BYTES ? find(&listing->grants, name.data) : NULL;
    if (grant)
        grant->revoked = true;
    return OK;
}

static status store_revocation(struct proxy *proxy, const struct grant *grant)
{
    return system_root_write(proxy, SYSTEM_ROOT_REVOCATION, public_key_slice(&grant->key),
                             (struct slice){0});
}

/* Takes in a listing. It also stores the revocations that were made while their chain was away, and
 * sets `*is_complete` if none is left. */
static status take_listing(struct client_keys *client_keys, const struct grants *listed,
                           bool *is_complete)
{
    SCOPED_MAP *map = coordinator_map(client_keys->proxy->coordinator);
    *is_complete = true;
    for (const struct grant *grant = listed->items; grant != listed->items + listed->count;
         grant++) {
        struct grant newest = *grant;
        newest.revoked |= key_copy_says_revoked(map, &grant->key);
        monitor_lock(client_keys->monitor);
        status code = take_in(client_keys, &newest);
        bool is_revoked = code == OK && find(&client_keys->grants, grant->key.bytes)->revoked;
        monitor_unlock(client_keys->monitor);
        TRY(code);
        if (is_revoked && !grant->revoked && *is_complete)
            *is_complete = store_revocation(client_keys->proxy, grant) == OK;
    }
    return OK;
}

static status list_chains(struct client_keys *client_keys)
{
    struct proxy *proxy = client_keys->proxy;
    struct key_listing listing = {client_keys, {0}};
    bool is_complete = false;
    monitor_lock(client_keys->listing);
    int64_t started_ns = env_now_ns(proxy->env);
    status code = system_root_list(proxy, SYSTEM_ROOT_GRANT, take_grant, &listing);
    if (code == OK)
        code = system_root_list(proxy, SYSTEM_ROOT_REVOCATION, take_revocation, &listing);
    if (code == OK)
        code = take_listing(client_keys, &listing.grants, &is_complete);
    monitor_lock(client_keys->monitor);
    if (code == OK)
        client_keys->trusted_until_ns = MAX(client_keys->trusted_until_ns, started_ns + trust_ns);
    client_keys->is_listed = code == OK && is_complete;
    client_keys->failure.code = OK;
    error_keep(&client_keys->failure, code);
    monitor_unlock(client_keys->monitor);
    monitor_unlock(client_keys->listing);
    free(listing.grants.items);
    return code;
}

status client_keys_maintain(struct client_keys *client_keys)
{
    (void)client_keys_check_fresh(client_keys);
    TRY(follow_map(client_keys));
    monitor_lock(client_keys->monitor);
    bool is_listed = client_keys->is_listed, is_copy_current = client_keys->is_copy_current;
    bool has_keys = client_keys->grants.count > 0;
    monitor_unlock(client_keys->monitor);
    bool follows_map = is_map_current(client_keys);
    struct error failure = {0};
    if (follows_map && has_keys && !is_copy_current)
        error_keep(&failure, publish(client_keys));
    if (!follows_map || !is_listed)
        error_keep(&failure, list_chains(client_keys));
    return error_raise(&failure);
}

/* ---- Admitting ---- */

status client_keys_check_fresh(struct client_keys *client_keys)
{
    int64_t now_ns = env_now_ns(client_keys->proxy->env);
    bool follows_map = is_map_current(client_keys);
    status code = OK;
    monitor_lock(client_keys->monitor);
    if (follows_map)
        client_keys->trusted_until_ns = now_ns + trust_ns;
    else if (now_ns > client_keys->trusted_until_ns)
        code = error_new(ERR_UNAVAILABLE,
                         "the proxy cannot tell whether the key has been revoked: etcd does not "
                         "answer%s%s",
                         client_keys->failure.code != OK ? ", and " : "",
                         client_keys->failure.code != OK ? client_keys->failure.message : "");
    monitor_unlock(client_keys->monitor);
    return code;
}

/* Sets `*is_unknown` if a listing might find the key. */
static status look_up(struct client_keys *client_keys, const struct public_key *key,
                      struct grant *out, bool *is_unknown)
{
    SCOPED_MAP *map = coordinator_map(client_keys->proxy->coordinator);
    bool is_revoked = key_copy_says_revoked(map, key);
    status code = OK;
    monitor_lock(client_keys->monitor);
    const struct grant *grant = find(&client_keys->grants, key->bytes);
    if (grant && (grant->revoked || is_revoked))
        code = error_new(ERR_REFUSED, "the key '%s' is revoked", grant->name);
    else if (is_revoked)
        code = error_new(ERR_REFUSED, "this key is revoked");
    else if (!grant && client_keys->failure.code != OK)
        code = error_new(ERR_UNAVAILABLE, "the proxy cannot read the list of keys: %s",
                         client_keys->failure.message);
    else if (!grant)
        code = error_new(ERR_REFUSED, "the store does not know this key");
    else
        *out = *grant;
    monitor_unlock(client_keys->monitor);
    *is_unknown = !grant && !is_revoked;
    return code;
}

status client_keys_find(struct client_keys *client_keys, const struct public_key *key,
                        bool look_again, struct grant *out)
{
    bool is_unknown;
    status code = look_up(client_keys, key, out, &is_unknown);
    if (!look_again || !is_unknown)
        return code;
    TRY(follow_map(client_keys));
    code = look_up(client_keys, key, out, &is_unknown);
    /* After a listing that has failed, client_keys_maintain goes on trying. */
    if (!is_unknown || code == ERR_UNAVAILABLE)
        return code;
    (void)list_chains(client_keys);
    return look_up(client_keys, key, out, &is_unknown);
}

/* ---- Managing ---- */

static int oldest_first(const void *a, const void *b)
{
    return ORDER(((const struct grant *)a)->added_ns, ((const struct grant *)b)->added_ns);
}

static status list_known(struct client_keys *client_keys, struct grants *out)
{
    TRY(follow_map(client_keys));
    out->count = 0;
    monitor_lock(client_keys->monitor);
    status code = copy_grants(client_keys, out);
    monitor_unlock(client_keys->monitor);
    array_sort(out->items, out->count, sizeof *out->items, oldest_first);
    return code;
}

status client_keys_list(struct client_keys *client_keys, struct grants *out)
{
    TRY(list_chains(client_keys));
    return list_known(client_keys, out);
}

static status add_unless_taken(struct client_keys *client_keys, const struct grants *all,
                               struct grant grant)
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
    grant.added_ns = env_wall_ns(client_keys->proxy->env);
    grant.revoked = false;
    SCOPED_BUFFER data = {0};
    TRY(grant_encode(&grant, &data));
    TRY(system_root_write(client_keys->proxy, SYSTEM_ROOT_GRANT, public_key_slice(&grant.key),
                          buffer_slice(&data)));
    monitor_lock(client_keys->monitor);
    status code = take_in(client_keys, &grant);
    monitor_unlock(client_keys->monitor);
    return code;
}

status client_keys_add(struct client_keys *client_keys, const struct grant *grant)
{
    struct grants all = {0};
    TRY(grant_check(grant));
    status code = client_keys_list(client_keys, &all);
    if (code == OK)
        code = add_unless_taken(client_keys, &all, *grant);
    free(all.items);
    /* The key works without its copy, which client_keys_maintain adds once etcd answers. */
    if (code == OK && is_map_current(client_keys))
        (void)publish(client_keys);
    return code;
}

static bool has_name(const struct grants *grants, const char *name, bool only_active)
{
    for (size_t i = 0; i < grants->count; i++)
        if (strcmp(grants->items[i].name, name) == 0 && !(only_active && grants->items[i].revoked))
            return true;
    return false;
}

/* The other proxies hear of it through the map, so that must succeed. The chain may follow later.
 * Without etcd it is stored all the same, since proxies that lack etcd too list the chains. */
static status revoke_all(struct client_keys *client_keys, struct grants *all, const char *name)
{
    struct error failure = {0};
    monitor_lock(client_keys->monitor);
    for (size_t i = 0; i < all->count; i++) {
        all->items[i].revoked = strcmp(all->items[i].name, name) == 0;
        error_keep(&failure, take_in(client_keys, &all->items[i]));
    }
    monitor_unlock(client_keys->monitor);
    error_keep(&failure, publish(client_keys));
    bool is_stored = true;
    for (size_t i = 0; i < all->count; i++)
        if (all->items[i].revoked)
            is_stored &= store_revocation(client_keys->proxy, &all->items[i]) == OK;
    monitor_lock(client_keys->monitor);
    client_keys->is_listed &= is_stored;
    monitor_unlock(client_keys->monitor);
    return error_raise(&failure);
}

status client_keys_revoke(struct client_keys *client_keys, const char *name)
{
    struct grants all = {0};
    status code = list_known(client_keys, &all);
    if (code == OK && !has_name(&all, name, true))
        code = client_keys_list(client_keys, &all);
    if (code == OK)
        code =
            has_name(&all, name, false)
                ? revoke_all(client_keys, &all, name)
                : error_new(ERR_MISSING, "there is no key '%s'; 'sherd key list' shows them", name);
    free(all.items);
    return code;
}
