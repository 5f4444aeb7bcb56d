/* Remembers which region of the key space the last backup gave to each file and folder. It is a
 * hash table in one of the cache's side lists, so it takes no memory. Any region is a correct one,
 * so a lost or wrong entry costs only space. */
#pragma once

#include "snapshot/cache/cache_folder.h"

struct region_table {
    struct cache_lists *lists;
    struct cache_file old;
    uint64_t old_buckets;
    struct cache_writer new;
    uint64_t new_buckets; /* a power of two */
    uint64_t new_count;
};

void region_table_open(struct region_table *table, struct cache_lists *lists);
void region_table_close(struct region_table *table);

/* Looks in the old table. Among entries with this `number`, one with this `place` comes first. */
bool region_table_find(const struct region_table *table, uint64_t number, uint64_t place,
                       sherd_region *out);

/* Adds to the new one. Numbers must be evenly spread. */
void region_table_add(struct region_table *table, uint64_t number, uint64_t place,
                      sherd_region region);

/* Call this after the last addition, if the cache is to be committed. */
void region_table_finish(struct region_table *table);
