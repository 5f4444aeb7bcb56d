/* Names the chattr flags that a user can set. They are numbered as FS_IOC_GETFLAGS gives them. */
#pragma once

#include "base/util.h"

#include <linux/fs.h>

enum {
    /* The others only describe how a file is stored, such as "extents". */
    FLAGS_SETTABLE = FS_SECRM_FL | FS_UNRM_FL | FS_COMPR_FL | FS_SYNC_FL | FS_IMMUTABLE_FL |
                     FS_APPEND_FL | FS_NODUMP_FL | FS_NOATIME_FL | FS_NOCOMP_FL |
                     FS_JOURNAL_DATA_FL | FS_NOTAIL_FL | FS_DIRSYNC_FL | FS_TOPDIR_FL |
                     FS_NOCOW_FL | FS_DAX_FL | FS_PROJINHERIT_FL | FS_CASEFOLD_FL
};

/* The name of one flag, or NULL if it is none of these. */
const char *chattr_name(uint32_t flag);
