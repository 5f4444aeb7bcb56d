/* Reads and changes the chattr flags of the files and folders in a restore's target. */
#pragma once

#include "base/error.h"

#include <linux/fs.h>
#include <stdint.h>

enum {
    /* These stop writes, renames and links, so they are set last and lifted meanwhile. */
    FLAGS_PROTECTING = FS_IMMUTABLE_FL | FS_APPEND_FL,
    /* These take effect only on an empty file or folder, or on what is written later. */
    FLAGS_EARLY = FS_NOCOW_FL | FS_COMPR_FL | FS_NOCOMP_FL | FS_CASEFOLD_FL
};

/* The settable ones; none if the file system has no flags. */
uint32_t target_flags_get(int fd);

/* Changes all that it can. `set` wins over `clear`. Flags that only root may change are no failure
 * for anyone else. */
status target_flags_change(int fd, uint32_t set, uint32_t clear);

/* The protecting flags that were taken off a file or folder. */
struct lifted_flags {
    int fd;
    uint32_t flags;
};

/* False if the name has none, or if they cannot be lifted. Leaves errno alone. */
bool target_flags_lift(int folder, const char *name, struct lifted_flags *out);

/* Puts back what target_flags_lift took off. The file needs its flags back even after it was
 * replaced: it may have other names. Leaves errno alone. */
void target_flags_put_back(const struct lifted_flags *lifted);
