#include "snapshot/os/chattr.h"

static const struct {
    uint32_t flag;
    const char *name;
} settable[] = {
    {FS_SECRM_FL, "secure-delete"},
    {FS_UNRM_FL, "undelete"},
    {FS_COMPR_FL, "compress"},
    {FS_SYNC_FL, "sync"},
    {FS_IMMUTABLE_FL, "immutable"},
    {FS_APPEND_FL, "append"},
    {FS_NODUMP_FL, "nodump"},
    {FS_NOATIME_FL, "noatime"},
    {FS_NOCOMP_FL, "nocompress"},
    {FS_JOURNAL_DATA_FL, "journal-data"},
    {FS_NOTAIL_FL, "notail"},
    {FS_DIRSYNC_FL, "dirsync"},
    {FS_TOPDIR_FL, "topdir"},
    {FS_NOCOW_FL, "nocow"},
    {FS_DAX_FL, "dax"},
    {FS_PROJINHERIT_FL, "project-inherit"},
    {FS_CASEFOLD_FL, "casefold"},
};

const char *chattr_name(uint32_t flag)
{
    for (size_t i = 0; i < COUNT_OF(settable); i++)
        if (settable[i].flag == flag)
            return settable[i].name;
    return NULL;
}
