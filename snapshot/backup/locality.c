#include "snapshot/backup/locality.h"

#include "snapshot/cache/region_table.h"
#include "snapshot/format/path.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

enum {
    NAME_BITS = 11,
    SERIES_BITS = NAME_BITS + 1, /* with the one that tells files from pages */
    FILES_BITS = 6
};

static const uint64_t files_half = UINT64_C(1) << (64 - SERIES_BITS);

/* Keeps the hashes of different kinds of item apart. */
enum item_kind {
    KIND_FOLDER = 1,
    KIND_FILE,
    KIND_PACK
};

/* Bits are scarce, so the upper folders, which are the ones that outgrow a supernode, get most. */
static unsigned bits_below(sherd_region folder)
{
    return folder.length < 30 ? 6 : folder.length < 42 ? 4 : folder.length < 48 ? 2 : 0;
}

status region_of_series(sherd_store *store, const char *name, sherd_region *out)
{
    *out = (sherd_region){0};
    TRY(sherd_region_narrow(store, out, name, strlen(name), NAME_BITS));
    *out = (sherd_region){out->bits | files_half, SERIES_BITS};
    return OK;
}

status region_of_subfolder(sherd_store *store, sherd_region parent, struct slice name,
                           sherd_region *out)
{
    *out = parent;
    return sherd_region_narrow(store, out, name.data, name.size, bits_below(parent));
}

sherd_region region_of_files(sherd_region folder)
{
    if (folder.length)
        folder.length = MIN(folder.length + FILES_BITS, SHERD_MAX_REGION_BITS);
    return folder;
}

sherd_region region_of_pages(sherd_region folder)
{
    folder.bits &= ~files_half;
    return region_of_files(folder);
}

sherd_region region_of_roots(sherd_region folder)
{
    return (sherd_region){folder.bits & ~(UINT64_MAX >> NAME_BITS),
                          MIN(folder.length, SERIES_BITS)};
}

struct locality {
    sherd_store *store;
    const struct chunker *chunker;
    struct region_table table;
};

status locality_new(sherd_store *store, struct cache_lists *lists, struct locality **out)
{
    if (!(*out = malloc(sizeof **out)))
        return error_memory();
    **out = (struct locality){store, .chunker = spool_chunker(lists->spool)};
    region_table_open(&(*out)->table, lists);
    return OK;
}

void locality_free(struct locality *locality)
{
    if (locality)
        region_table_close(&locality->table);
    free(locality);
}

void locality_finish(struct locality *locality)
{
    if (locality)
        region_table_finish(&locality->table);
}

static uint64_t hash_of(const struct locality *locality, uint64_t start, const uint64_t words[4])
{
    return chunker_hash(locality->chunker, start,
                        (struct slice){(const uint8_t *)words, 4 * sizeof *words});
}

static uint64_t hash_of_version(const struct locality *locality, uint64_t start,
                                const struct stat *info)
{
    return hash_of(
        locality, start,
        (uint64_t[]){info->st_ino, info->st_size, info->st_mtim.tv_sec, info->st_mtim.tv_nsec});
}

/* Hashes what a rename leaves unchanged. The inode number alone is not enough, since numbers are
 * reused. */
static uint64_t identify(const struct locality *locality, enum item_kind kind,
                         struct locality_item item)
{
    const struct stat *info = item.info;
    struct statx more;
    if (statx(item.folder, item.name, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT, STATX_BTIME, &more) ==
            0 &&
        more.stx_mask & STATX_BTIME)
        return hash_of(locality, kind,
                       (uint64_t[4]){info->st_ino, more.stx_btime.tv_sec, more.stx_btime.tv_nsec});
    return kind == KIND_FILE ? hash_of_version(locality, kind, info)
                             : hash_of(locality, kind, (uint64_t[4]){info->st_ino, info->st_dev});
}

/* An item keeps the region that it had. Failing that, it gets the region of what was in its place
 * before, or else the one that follows from its name. */
static sherd_region recall(struct locality *locality, enum item_kind kind, uint64_t identity,
                           struct locality_item item, sherd_region usual)
{
    struct region_table *table = &locality->table;
    uint64_t folder = hash_of(locality, kind, (uint64_t[4]){item.region.bits, item.region.length});
    uint64_t place = chunker_hash(locality->chunker, folder, text_slice(item.name));
    sherd_region region = usual;
    if (!region_table_find(table, identity, place, &region))
        (void)region_table_find(table, place, place, &region);
    region_table_add(table, identity, place, region);
    if (region.bits != usual.bits || region.length != usual.length)
        region_table_add(table, place, place, region);
    return region;
}

status locality_of_subfolder(struct locality *locality, struct locality_item subfolder,
                             sherd_region *out)
{
    *out = (sherd_region){0};
    if (!locality)
        return OK;
    TRY(region_of_subfolder(locality->store, subfolder.region, text_slice(subfolder.name), out));
    *out =
        recall(locality, KIND_FOLDER, identify(locality, KIND_FOLDER, subfolder), subfolder, *out);
    return OK;
}

sherd_region locality_of_file(struct locality *locality, struct locality_item file)
{
    if (!locality)
        return (sherd_region){0};
    return recall(locality, KIND_FILE, identify(locality, KIND_FILE, file), file,
                  region_of_files(file.region));
}

void locality_hash_packed(const struct locality *locality, const struct stat *info, uint64_t *hash)
{
    if (locality)
        *hash = hash_of_version(locality, *hash + KIND_PACK, info);
}

sherd_region locality_of_pack(struct locality *locality, struct locality_item first, uint64_t hash)
{
    if (!locality)
        return (sherd_region){0};
    return recall(locality, KIND_PACK, hash, first, region_of_files(first.region));
}
