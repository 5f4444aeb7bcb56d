/* Makes the keys and the first map of a new store, and unlocks the keys in the map of an existing
 * one. Local stores and clusters both use it. */
#pragma once

#include "cluster/map/map.h"
#include "format/block/keyring.h"
#include "proto/store_settings.h"

/* ERR_INVALID, with the reason, for numbers that no store can have. */
status store_settings_check(const struct store_settings *settings);

/* Checks the settings, and makes a map with these keys and with no disks or supernodes yet. */
status create_map(const struct env *env, const struct store_settings *settings,
                  const struct keyring *keyring, struct map **out);

/* Asks for the passphrase if one is needed. */
status unlock_keyring(const struct map *map, const struct passphrase_source *source,
                      struct keyring *keyring);

/* The sealing secret is always new, so a site's disks tell nothing of another's. */
void create_keyring(const struct env *env, const struct store_settings *settings,
                    struct keyring *out);
