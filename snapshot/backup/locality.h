/* Where a series with locality keeps its blocks: each folder has a region of the key space within
 * its parent's. What is renamed keeps the region that it had, as long as the cache knows of it.
 *
 * Files lie in one half of the series' region. The other holds its roots and, in the same order,
 * its folders' pages: they are small, so one supernode has the whole way down to any folder. */
#pragma once

#include "snapshot/cache/cache_folder.h"

#include <sys/stat.h>

/* ---- What follows from names alone ---- */

/* That of its top folder. */
status region_of_series(sherd_store *store, const char *name, sherd_region *out);
status region_of_subfolder(sherd_store *store, sherd_region parent, struct slice name,
                           sherd_region *out);

/* For a folder's files, for its pages, and for the roots of its series. Of the whole key space,
 * each is the whole. */
sherd_region region_of_files(sherd_region folder);
sherd_region region_of_pages(sherd_region folder);
sherd_region region_of_roots(sherd_region folder);

/* ---- The same for one backup, which remembers ----
 * Each call takes a NULL `locality`, and then gives the whole key space. */

struct locality;

status locality_new(sherd_store *store, struct cache_lists *lists, struct locality **out);
void locality_free(struct locality *locality);

/* Due after the last of the calls below, if the cache is to be committed. */
void locality_finish(struct locality *locality);

/* Something in an open folder. */
struct locality_item {
    int folder;
    sherd_region region; /* the folder's */
    const char *name;
    const struct stat *info;
};

status locality_of_subfolder(struct locality *locality, struct locality_item subfolder,
                             sherd_region *out);
sherd_region locality_of_file(struct locality *locality, struct locality_item file);

/* A pack is known by all its files. Start `hash` at 0, and add each in turn. */
void locality_hash_packed(const struct locality *locality, const struct stat *info, uint64_t *hash);
sherd_region locality_of_pack(struct locality *locality, struct locality_item first, uint64_t hash);
