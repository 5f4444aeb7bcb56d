/* Chooses where a series with locality keeps its blocks, so that a folder can be read from few
 * supernodes. Each folder has a region of the key space within its parent's region. A renamed file
 * or folder keeps its region, as long as the cache knows of it.
 *
 * Files lie in one half of the series' region. The other holds its roots and, in the same order,
 * its folders' pages: they are small, so one supernode has the whole way down to any folder. */
#pragma once

#include "snapshot/cache/cache_folder.h"

#include <sys/stat.h>

/* ---- What follows from names alone ---- */

/* Gives the region of the series' top folder. */
status region_of_series(sherd_store *store, const char *name, sherd_region *out);
status region_of_subfolder(sherd_store *store, sherd_region parent, struct slice name,
                           sherd_region *out);

/* From a folder's region, these give the regions of its files, of its pages, and of its series'
 * roots. Given the whole key space, each returns the whole. */
sherd_region region_of_files(sherd_region folder);
sherd_region region_of_pages(sherd_region folder);
sherd_region region_of_roots(sherd_region folder);

/* ---- The same, but keeping the regions of the last backup ---- Each call takes a NULL `locality`,
 * and then gives the whole key space. */

struct locality;

status locality_new(sherd_store *store, struct cache_lists *lists, struct locality **out);
void locality_free(struct locality *locality);

/* Call this after the last of the calls below, if the cache is to be committed. */
void locality_finish(struct locality *locality);

/* A file or subfolder in an open folder. */
struct locality_item {
    int folder;
    sherd_region region; /* the folder's */
    const char *name;
    const struct stat *info;
};

status locality_of_subfolder(struct locality *locality, struct locality_item subfolder,
                             sherd_region *out);
sherd_region locality_of_file(struct locality *locality, struct locality_item file);

/* A pack is identified by all of its files. Start `hash` at 0, and add each in turn. */
void locality_hash_packed(const struct locality *locality, const struct stat *info, uint64_t *hash);
sherd_region locality_of_pack(struct locality *locality, struct locality_item first, uint64_t hash);
