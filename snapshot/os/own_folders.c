#include "snapshot/os/own_folders.h"

static status add(struct own_folders *folders, const char *path)
{
    struct stat info;
    return path && stat(path, &info) == 0 ? ARRAY_PUSH(folders, info) : OK;
}

status own_folders_find(struct own_folders *folders, sherd_store *store, const char *cache_folder)
{
    for (size_t i = 0; sherd_store_folder(store, i); i++)
        TRY(add(folders, sherd_store_folder(store, i)));
    return add(folders, cache_folder);
}

bool own_folders_have(const struct own_folders *folders, const struct stat *info)
{
    for (size_t i = 0; i < folders->count; i++)
        if (folders->items[i].st_dev == info->st_dev && folders->items[i].st_ino == info->st_ino)
            return true;
    return false;
}
