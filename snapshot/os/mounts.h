/* Lists the mounts that this process sees. Nothing here touches a mounted file system, so a dead
 * one cannot hang it. */
#pragma once

#include "snapshot/format/name_list.h"

#include <stdio.h>
#include <sys/stat.h>

/* Without /proc it lists none. */
struct mounts {
    FILE *file;
    struct ARRAY_OF(struct mount_record) records; /* in the order of their ids */
    struct name_list last_names;
};

/* The caller closes them, after a failure too. */
status mounts_open(struct mounts *mounts);
void mounts_close(struct mounts *mounts);

/* Whether the path of any mount point ends in this name. */
bool mounts_have_name(const struct mounts *mounts, const char *name);

/* As statx without following a link, but from what the kernel remembers, so that a dead or hung
 * server is not asked. Where even that is refused, the mode is that of an ordinary folder. */
int mounts_peek(int folder, const char *name, struct statx *out);

/* Whether something is, or on first use would be, the top of a mount. */
bool mounts_is_top(const struct statx *info);

/* Whether Sherd has mounted this device. */
bool mounts_is_sherd(const struct mounts *mounts, dev_t device);

enum crossing {
    CROSSING_NONE, /* a bind mount or a subvolume of the same file system */
    CROSSING_OTHER,
    CROSSING_SHERD /* snapshots or a volume that Sherd has mounted */
};

/* Tells where a step from a folder into a subfolder leads. */
status mounts_crossing(struct mounts *mounts, const struct statx *folder,
                       const struct statx *subfolder, enum crossing *out);
