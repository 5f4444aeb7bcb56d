/* This module parses disks as users name them: DIR, or DIR=CAPACITY. */
#pragma once

#include "storaged/server/cluster_server.h"

/* Starts zeroed, and owns its paths. */
struct disk_settings ARRAY_OF(struct disk_setting);

/* DIR is resolved as base/text/user_path.h says. ERR_INVALID if that or the capacity is bad. */
status disk_settings_add(struct disk_settings *disks, const char *spec);
void disk_settings_free(struct disk_settings *disks);
