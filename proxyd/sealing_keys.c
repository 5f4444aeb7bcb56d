#include "proxyd/sealing_keys.h"

#include "proxyd/initial_map.h"

#include <stdlib.h>
#include <string.h>

enum {
    MAX_RECIPIENTS = 128,
    CHANGE_TRIES = 16
};

/* Each try of a passphrase is a run of scrypt. */
static const int64_t passphrase_pause_ns = SECOND_NS;

struct sealing_keys {
    const struct env *env;
    struct coordinator *coordinator;
    struct key_sources sources;
    struct identity recipient;

    struct monitor *monitor; /* guards all below */
    /* A key is written once, before `newest` reaches it. So sealers read theirs unlocked. */
    struct keyring keyring;
    struct key_proofs proofs;
    struct error passphrase_failure;
    int64_t next_try_ns;
    struct public_key recipients[MAX_RECIPIENTS]; /* the one that called last comes first */
    size_t recipient_count;
};

status sealing_keys_new(const struct env *env, struct coordinator *coordinator,
                        const struct keyring *keyring, const struct key_sources *sources,
                        struct sealing_keys **out)
{
    struct sealing_keys *keys = calloc(1, sizeof *keys);
    if (!keys)
        return error_memory();
    keys->env = env;
    keys->coordinator = coordinator;
    keys->keyring = *keyring;
    keys->monitor = monitor_new(env);
    keys->sources = *sources;
    keys->recipient = *sources->recipient;
    keys->sources.recipient = &keys->recipient;
    status code = keys->monitor ? key_proofs_make(keyring, &keys->proofs) : error_memory();

    if (code == OK)
        *out = keys;
    else
        sealing_keys_free(keys);
    return code;
}

void sealing_keys_free(struct sealing_keys *keys)
{
    if (!keys)
        return;
    monitor_free(keys->monitor);
    explicit_bzero(keys, sizeof *keys);
    free(keys);
}

struct slice sealing_keys_first(const struct sealing_keys *keys)
{
    return (struct slice){keys->keyring.seals[0], SECRET_BYTES};
}

/* ---- Following the map ---- */

/* Whether our newest key is the map's. This compares digests and not key numbers, as a change that
 * was cut short leaves a key on some labels that the store may never get. */
static bool is_newest_in(const struct key_proofs *proofs, const struct map *map)
{
    return slice_compare(key_proofs_digest(proofs),
                         slice_of_field(map_settings(map)->key_digest)) == 0;
}

/* With the monitor held, as are the next three. */
static status open_with_handover(struct sealing_keys *keys, const struct map *map,
                                 struct keyring *out)
{
    uint8_t wrapping_key[SECRET_BYTES];
    status code = handover_open(map, &keys->recipient, wrapping_key);
    if (code == OK)
        code =
            keyring_unwrap_with_key(slice_of_field(map_settings(map)->keyring), wrapping_key, out);
    explicit_bzero(wrapping_key, sizeof wrapping_key);
    return code;
}

static status open_with_passphrase(struct sealing_keys *keys, const struct map *map,
                                   struct keyring *out)
{
    if (keys->passphrase_failure.code != OK && env_now_ns(keys->env) < keys->next_try_ns)
        return error_raise(&keys->passphrase_failure);
    keys->passphrase_failure.code = OK;
    error_keep(&keys->passphrase_failure, unlock_keyring(map, &keys->sources.passphrase, out));
    keys->next_try_ns = env_now_ns(keys->env) + passphrase_pause_ns;
    return error_raise(&keys->passphrase_failure);
}

/* Anybody can seal a handover, so only a ring that has all our keys is believed. */
static status adopt(struct sealing_keys *keys, const struct map *map, const struct keyring *found)
{
    struct key_proofs proofs;
    TRY(key_proofs_make(found, &proofs));
    if (!keyring_extends(found, &keys->keyring) || !is_newest_in(&proofs, map))
        return error_new(ERR_REFUSED, "the map's keys are not those of this process");
    for (uint32_t key = keys->keyring.newest + 1; key <= found->newest; key++)
        memcpy(keys->keyring.seals[key], found->seals[key], SECRET_BYTES);
    keys->keyring.newest = found->newest;
    keys->proofs = proofs;
    env_log(keys->env, LOG_INFO, "sealing with key %u", found->newest);
    return OK;
}

static status catch_up(struct sealing_keys *keys, const struct map *map)
{
    struct keyring *found = calloc(1, sizeof *found);
    if (!found)
        return error_memory();
    status code = open_with_handover(keys, map, found);
    if (code != OK)
        code = open_with_passphrase(keys, map, found);
    if (code == OK)
        code = adopt(keys, map, found);
    keyring_wipe(found);
    free(found);
    if (code == OK || code == ERR_MEMORY)
        return code;
    if (map_is_cluster(map))
        return error_wrap(ERR_UNAVAILABLE, "a proxy has missed a change of the passphrase; put the "
                                           "new one in its passphrase_file");
    return error_new(ERR_REFUSED, "the passphrase has changed since this command began; start it "
                                  "again with the new one");
}

/* Returns with the monitor held, after a failure too. */
static status lock_and_update(struct sealing_keys *keys)
{
    monitor_lock(keys->monitor);
    SCOPED_MAP *map = coordinator_map(keys->coordinator);
    return is_newest_in(&keys->proofs, map) ? OK : catch_up(keys, map);
}

status sealing_keys_update(struct sealing_keys *keys, uint32_t *newest)
{
    status code = lock_and_update(keys);
    *newest = keys->keyring.newest;
    monitor_unlock(keys->monitor);
    return code;
}

status sealing_keys_prove(struct sealing_keys *keys, struct key_proofs *out)
{
    status code = lock_and_update(keys);
    *out = keys->proofs;
    monitor_unlock(keys->monitor);
    return code;
}

status sealing_keys_begin(struct sealing_keys *keys, struct keyring_sealer *sealer)
{
    sealer->env = keys->env;
    sealer->keyring = &keys->keyring;
    return sealing_keys_update(keys, &sealer->newest);
}

status sealing_keys_open_block(struct sealing_keys *keys, struct keyring_sealer *sealer,
                               const struct address *address, uint8_t *sealed, size_t size,
                               struct packed *out)
{
    status code = keyring_sealer_open(sealer, address, sealed, size, out);
    uint32_t key = sealed_key_number((struct slice){sealed, size});
    if (code != ERR_CORRUPT || key <= sealer->newest)
        return code;
    keys->coordinator->ops->refresh(keys->coordinator);
    TRY(sealing_keys_update(keys, &sealer->newest));
    if (key > sealer->newest && !coordinator_membership(keys->coordinator).current)
        return error_new(ERR_UNAVAILABLE,
                         "a block has sealing key %u, which a proxy cannot learn without etcd",
                         key);
    return keyring_sealer_open(sealer, address, sealed, size, out);
}

/* ---- Changing the map ---- */

void sealing_keys_add_recipient(struct sealing_keys *keys, const struct public_key *recipient)
{
    monitor_lock(keys->monitor);
    size_t at = 0;
    while (at < keys->recipient_count &&
           !public_key_is(&keys->recipients[at], public_key_slice(recipient)))
        at++;
    if (at == MAX_RECIPIENTS)
        at--;
    keys->recipient_count = MAX(keys->recipient_count, at + 1);
    memmove(keys->recipients + 1, keys->recipients, at * sizeof *keys->recipients);
    keys->recipients[0] = *recipient;
    monitor_unlock(keys->monitor);
}

struct keyring_change {
    struct sealing_keys *keys;
    struct keyring keyring;
    struct key_proofs before, after;
    struct buffer wrapped;
    uint8_t wrapping_key[SECRET_BYTES];
    bool has_lost; /* to another change */
};

/* Lists who is to be handed the new key. This process is on the list too, so that it gets the key
 * like any other, whether or not it hears that the change was made. */
static status list_recipients(struct sealing_keys *keys, struct public_keys *out)
{
    if (keys->sources.list_proxies)
        TRY(keys->sources.list_proxies(keys->sources.context, out));
    status code = OK;
    monitor_lock(keys->monitor);
    for (size_t i = 0; code == OK && i < keys->recipient_count; i++)
        code = ARRAY_PUSH(out, keys->recipients[i]);
    monitor_unlock(keys->monitor);
    for (size_t i = 0; code == OK && i < out->count; i++)
        if (public_key_is(&out->items[i], public_key_slice(&keys->recipient.key)))
            return OK;
    return code == OK ? ARRAY_PUSH(out, keys->recipient.key) : code;
}

static status replace_keyring(void *context, struct map *draft)
{
    struct keyring_change *change = context;
    change->has_lost = !is_newest_in(&change->before, draft);
    if (change->has_lost)
        return error_new(ERR_RETRY, "the passphrase keeps being changed by others");
    TRY(field_set(&map_settings(draft)->keyring, buffer_slice(&change->wrapped)));
    TRY(field_set(&map_settings(draft)->key_digest, key_proofs_digest(&change->after)));
    /* A disk has a term's map before its records, so its label opens all that it holds. */
    for (size_t i = 0; i < map_supernode_count(draft); i++)
        if (++map_supernode(draft, i)->term == 0)
            return error_new(ERR_INVALID, "a supernode has used up its terms");
    struct public_keys recipients = {0};
    status code = list_recipients(change->keys, &recipients);
    if (code == OK)
        code = handovers_set(change->keys->env, draft, &recipients, change->wrapping_key);
    free(recipients.items);
    return code;
}

static status try_change(struct keyring_change *change, struct slice passphrase)
{
    struct sealing_keys *keys = change->keys;
    change->has_lost = false;
    status code = lock_and_update(keys);
    change->keyring = keys->keyring;
    change->before = keys->proofs;
    monitor_unlock(keys->monitor);
    TRY(code);
    TRY(keyring_add_key(keys->env, &change->keyring));
    TRY(key_proofs_make(&change->keyring, &change->after));
    buffer_clear(&change->wrapped);
    TRY(keyring_wrap(keys->env, &change->keyring, passphrase, &change->wrapped,
                     change->wrapping_key));
    return coordinator_change(keys->coordinator, replace_keyring, change);
}

status sealing_keys_change_passphrase(struct sealing_keys *keys, struct slice passphrase)
{
    struct keyring_change *change = calloc(1, sizeof *change);
    if (!change)
        return error_memory();
    change->keys = keys;
    status code = try_change(change, passphrase);
    for (unsigned tries = 1; change->has_lost && tries < CHANGE_TRIES; tries++)
        code = try_change(change, passphrase);
    buffer_free(&change->wrapped);
    explicit_bzero(change, sizeof *change);
    free(change);
    uint32_t newest;
    return code == OK ? sealing_keys_update(keys, &newest) : code;
}
