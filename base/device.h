/* Which drive a folder lies on. */
#pragma once

#include "base/error.h"

#include <stdint.h>

/* Serves `device` of base/vfs.h. Partitions, subvolumes, ZFS datasets, and LVM or encrypted volumes
 * count as the drive or array below them. Any other mount that has no drive is one of its own. */
status device_of(const char *folder, uint64_t *out);
