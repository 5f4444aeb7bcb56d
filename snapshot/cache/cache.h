/* The backup cache records what the last backup of the same paths found. With it, unchanged files
 * need not be read, and a changed block can name its old version as the base of a delta.
 *
 * A backup reads the old cache and writes the new one as it walks, so neither is ever in memory. It
 * needs nothing from the store but the list of root keys. Trouble with the cache's files is logged
 * once, and costs only time and space. */
#pragma once

#include "snapshot/cache/cache_folder.h"
#include "snapshot/cache/leaf_matcher.h"
#include "snapshot/history/snapshot_writer.h"
#include "snapshot/os/file_stat.h"

enum {
    /* A longer list of leaves is kept in a side list, so that an unchanged file costs the same
     * whatever its size. */
    CACHE_MAX_LEAVES = 256
};

struct cut_leaf {
    struct leaf_hashes hashes;
    struct draft *draft;
};

/* The leaves of a file that has an index: `count` of them, in `list` or `cut`, or else `apart`. */
struct cached_leaves {
    bool apart; /* in a side list, under the file's path */
    size_t count;
    struct slice list;          /* as the cache gave them */
    const struct cut_leaf *cut; /* as this backup cut them */
};

struct cache_record {
    struct file_stat file_stat;
    bool only_hint;      /* an equal stat does not prove that this is reusable */
    struct entry entry;  /* without a name, a link or owners' names */
    uint32_t sample;     /* as source_file.h explains */
    uint32_t pack_bytes; /* the size of the whole leaf, for a small file */
    struct cached_leaves leaves;
};

struct cache;

/* `sources` tells one set of paths from another. With no `folder`, or one that cannot be used, the
 * cache is empty and keeps nothing. Without `reuse`, every record is only a hint. The caller closes
 * `*out`, after a failure too. */
status cache_open(struct snapshot_writer *writer, const char *folder, struct slice sources,
                  bool reuse, struct cache **out);

/* Drops the new cache, unless it is committed. Takes NULL. */
void cache_close(struct cache *cache);

struct cache_lists *cache_side_lists(struct cache *cache);

/* Paths come in the order of the walk. The record, if there is one, lasts until the next call. */
const struct cache_record *cache_find(struct cache *cache, struct slice path);

/* Paths come in the order of the walk. `draft` stands for the address of the content. */
status cache_add(struct cache *cache, struct slice path, const struct cache_record *record,
                 struct draft *draft);

/* Puts the new cache in the old one's place, once the writer has committed. */
void cache_commit(struct cache *cache);
