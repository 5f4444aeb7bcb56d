/* What the last backup of the same paths found, so that unchanged files need not be read.
 *
 * A backup reads the old cache and writes the new one as it walks, so neither is ever in memory. It
 * needs nothing from the store but the list of root keys. Trouble with the cache's files is logged,
 * and costs only time. */
#pragma once

#include "snapshot/session.h"
#include "snapshot/stamp.h"

struct cache_record {
    struct stamp stamp;
    struct entry entry;  /* without a name or a link */
    uint32_t pack_bytes; /* the size of the whole leaf, for a small file */
};

struct cache;

/* `sources` tells one set of paths from another. With no `folder`, or one that cannot be used, the
 * cache is empty and keeps nothing. Without `reuse`, it is empty and is made anew. */
status cache_open(struct session *session, const char *folder, struct slice sources, bool reuse,
                  struct cache **out);

/* Drops the new cache, unless it is committed. Takes NULL. */
void cache_close(struct cache *cache);

/* Paths come in the order of the walk. Gives the record if it has this stamp, until the next call.
 */
const struct cache_record *cache_find(struct cache *cache, struct slice path,
                                      const struct stamp *stamp);

/* Paths come in the order of the walk. `draft` stands for the address of the content. */
status cache_add(struct cache *cache, struct slice path, const struct cache_record *record,
                 struct draft *draft);

/* Puts the new cache in the old one's place, once the session has committed. */
void cache_commit(struct cache *cache);
