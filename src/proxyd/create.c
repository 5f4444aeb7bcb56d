#include "proxyd/create.h"

#include "block/keyring.h"
#include "ec/ec.h"

enum {
    DEFAULT_WIDTH = 12,
    MAX_FIRST_SUPERNODES = 256
};

static status fill(const struct env *env, const struct store_settings *settings, Pb__Map *pb)
{
    pb->width = settings->width ? settings->width : DEFAULT_WIDTH;
    pb->redundancy = settings->redundancy ? settings->redundancy : pb->width / 4;
    pb->hash = settings->sha256 ? HASH_SHA256 : HASH_SHA1;
    if (pb->width < EC_MIN_WIDTH || pb->width > EC_MAX_WIDTH)
        return error_new(ERR_INVALID, "the width must be from %d to %d", EC_MIN_WIDTH,
                         EC_MAX_WIDTH);
    if (pb->redundancy >= pb->width)
        return error_new(ERR_INVALID, "at width %u the redundancy must be from 1 to %u", pb->width,
                         pb->width - 1);
    if (count_bits(settings->supernodes) > 1 || settings->supernodes > MAX_FIRST_SUPERNODES)
        return error_new(ERR_INVALID, "the number of supernodes must be a power of two up to %d",
                         MAX_FIRST_SUPERNODES);

    uint8_t id[ID_BYTES];
    env_random(env, id, sizeof id);
    env_random(env, &pb->epoch, sizeof pb->epoch);
    pb->changed_ns = env_wall_ns(env);
    TRY(field_set(&pb->store_id, (struct slice){id, sizeof id}));

    struct keyring keyring;
    struct buffer wrapped = {0};
    keyring_generate(env, &keyring);
    status code = keyring_wrap(env, &keyring, settings->passphrase, &wrapped);
    keyring_wipe(&keyring);
    if (code == OK)
        code = field_set(&pb->keyring, buffer_slice(&wrapped));
    buffer_free(&wrapped);
    return code;
}

status create_map(const struct env *env, const struct store_settings *settings, struct map **out)
{
    struct map *map;
    TRY(map_new(&map));
    status code = fill(env, settings, map->pb);
    if (code != OK) {
        map_release(map);
        return code;
    }
    *out = map;
    return OK;
}
