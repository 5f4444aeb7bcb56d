/* Finds out which physical drive a folder is on, so that disks which would fail together can be
 * recognised. */
#pragma once

#include "base/error.h"

#include <stdint.h>

/* Implements the `device` call of base/vfs.h. Partitions, subvolumes, ZFS datasets, and LVM or
 * encrypted volumes count as the drive or array below them. Any other mount that has no drive
 * counts as a drive of its own. */
status device_of(const char *folder, uint64_t *out);
