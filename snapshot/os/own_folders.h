/* Identifies the folders that Sherd itself is using, so that no backup reads them and no restore
 * writes into them. */
#pragma once

#include "base/buffer.h"
#include "client/include/sherd.h"

#include <sys/stat.h>

/* Starts zeroed. The caller frees `items`, after a failure too. */
struct own_folders ARRAY_OF(struct stat);

/* Finds the folders of a local store, and the cache folder, which may be NULL. */
status own_folders_find(struct own_folders *folders, sherd_store *store, const char *cache_folder);

bool own_folders_have(const struct own_folders *folders, const struct stat *info);
