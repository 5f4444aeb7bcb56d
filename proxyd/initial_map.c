#include "proxyd/initial_map.h"

#include "ec/ec.h"

#include <string.h>

enum {
    DEFAULT_WIDTH = 12,
    MAX_FIRST_SUPERNODES = 256
};

status store_settings_check(const struct store_settings *settings)
{
    unsigned width = settings->width ? settings->width : DEFAULT_WIDTH;
    if (width < EC_MIN_WIDTH || width > EC_MAX_WIDTH)
        return error_new(ERR_INVALID, "the width must be from %d to %d", EC_MIN_WIDTH,
                         EC_MAX_WIDTH);
    if (settings->redundancy >= width)
        return error_new(ERR_INVALID, "at width %u the redundancy must be from 1 to %u", width,
                         width - 1);
    if (count_bits(settings->supernodes) > 1 || settings->supernodes > MAX_FIRST_SUPERNODES)
        return error_new(ERR_INVALID, "the number of supernodes must be a power of two up to %d",
                         MAX_FIRST_SUPERNODES);
    return OK;
}

static status fill(const struct env *env, const struct store_settings *settings,
                   const struct keyring *keyring, struct map *map)
{
    TRY(store_settings_check(settings));
    map_settings(map)->width = settings->width ? settings->width : DEFAULT_WIDTH;
    map_settings(map)->redundancy =
        settings->redundancy ? settings->redundancy : map_width(map) / 4;
    map_settings(map)->is_redundancy_automatic = !settings->redundancy;
    map_settings(map)->hash = settings->sha256 ? HASH_SHA256 : HASH_SHA1;
    map_settings(map)->settle_seconds = settings->settle_seconds;

    uint8_t id[ID_BYTES];
    env_random(env, id, sizeof id);
    env_random(env, &map_header(map)->epoch, sizeof map_header(map)->epoch);
    map_header(map)->changed_ns = env_wall_ns(env);
    map_gc(map)->collected_ns = map_header(map)->changed_ns;
    TRY(field_set(&map_header(map)->store_id, (struct slice){id, sizeof id}));

    SCOPED_BUFFER wrapped = {0};
    TRY(keyring_wrap(env, keyring, settings->passphrase, &wrapped, NULL));
    return field_set(&map_settings(map)->keyring, buffer_slice(&wrapped));
}

void create_keyring(const struct env *env, const struct store_settings *settings,
                    struct keyring *out)
{
    keyring_generate(env, out);
    if (settings->is_like) {
        memcpy(out->address, settings->like.address_secret, SECRET_BYTES);
        memcpy(out->cut, settings->like.cut_seed, SECRET_BYTES);
    }
}

status create_map(const struct env *env, const struct store_settings *settings,
                  const struct keyring *keyring, struct map **out)
{
    struct map *map;
    TRY(map_new(&map));
    status code = fill(env, settings, keyring, map);
    if (code != OK) {
        map_release(map);
        return code;
    }
    *out = map;
    return OK;
}

status unlock_keyring(const struct map *map, const struct passphrase_source *source,
                      struct keyring *keyring)
{
    struct slice wrapped = slice_of_field(map_settings(map)->keyring);
    bool needs_passphrase;
    TRY(keyring_inspect(wrapped, &needs_passphrase));
    if (needs_passphrase && !source->ask)
        return error_new(ERR_REFUSED, "the store needs its passphrase");

    char passphrase[PASSPHRASE_MAX_BYTES];
    size_t size = 0;
    status code = OK;
    if (needs_passphrase) {
        error_set("no passphrase was given"); /* for a callback that leaves no message */
        code = source->ask(source->context, passphrase, sizeof passphrase, &size);
    }
    if (code == OK)
        code = keyring_unwrap(
            wrapped, (struct slice){(uint8_t *)passphrase, MIN(size, sizeof passphrase)}, keyring);
    explicit_bzero(passphrase, sizeof passphrase);
    return code;
}
