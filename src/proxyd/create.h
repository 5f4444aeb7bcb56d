/* The first map of a store. */
#pragma once

#include "base/env.h"
#include "overlay/map.h"
#include "proxyd/settings.h"

/* Checks the settings, and makes a map with new keys and with no disks or supernodes yet. */
status create_map(const struct env *env, const struct store_settings *settings, struct map **out);
