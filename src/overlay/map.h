/* The map: which disk holds each component, which held it before, and who writes.
 *
 * A map that is shared never changes. To change one, edit a copy and commit that to the
 * coordinator. proto/map.proto describes the fields. */
#pragma once

#include "overlay/prefix.h"
#include "proto/map.pb-c.h"
#include "proto/message.h"

#include <limits.h>
#include <stdatomic.h>

enum {
    ID_BYTES = 16,
    MAP_MAX_DISKS = 65536,
    MAP_MAX_BYTES = 64 << 20,
    MAX_WIDTH = 32
};

struct map {
    atomic_uint references;
    Pb__Map *pb;
};

/* Both give one reference. An empty map is not valid until it is filled. */
status map_new(struct map **out);
status map_copy(const struct map *map, struct map **out);

/* Checks everything that the functions below rely on. */
status map_decode(struct slice bytes, struct map **out);
status map_check(const struct map *map);

struct map *map_retain(struct map *map);
void map_release(struct map *map);

static inline bool map_is_cluster(const struct map *map)
{
    return map->pb->proxy_key.len > 0;
}

/* And of the same epoch. */
bool map_same_store(const struct map *a, const struct map *b);
bool map_is_newer(const struct map *a, const struct map *b);

status map_add_disk(struct map *map, const uint8_t id[ID_BYTES], const char *path, const char *node,
                    uint64_t capacity_bytes);
bool map_find_disk(const struct map *map, struct slice id, uint32_t *disk);
bool map_find_server(const struct map *map, struct slice key, uint32_t *server);
bool map_same_node(const struct map *map, uint32_t a, uint32_t b);

/* Where to look for a disk, given the store's folder. */
status map_disk_path(const struct map *map, uint32_t disk, const char *folder, char out[PATH_MAX]);

/* The index of the supernode that a route belongs to. */
uint32_t map_route(const struct map *map, uint64_t route);

/* NULL if no supernode has exactly this prefix. */
Pb__Supernode *map_find(const struct map *map, struct prefix prefix);

struct prefix supernode_prefix(const Pb__Supernode *supernode);
uint32_t supernode_writer_disk(const Pb__Supernode *supernode);

uint32_t component_home(const Pb__Component *component);

/* The disk that was the home during a term. */
uint32_t component_disk_in(const Pb__Component *component, uint32_t term);

/* Gives the component a new home from a term on. */
status component_move(Pb__Component *component, uint32_t disk, uint32_t term);

/* The disks to ask for something written in `term`, likeliest first and each once. Start `step` at
 * 0. Returns false when there is no other. */
bool component_next_disk(const Pb__Component *component, uint32_t term, uint32_t *step,
                         uint32_t *disk);
