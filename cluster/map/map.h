/* The map is the little that all the processes of a store must agree on. It has three parts: the
 * settings, the placement of components on disks, and the state of garbage collection.
 * proto/map.proto describes their fields.
 *
 * The parts share one version and are committed together, because a rule often spans two of them:
 * a count is committed with the position that it reached in each supernode, and a label must
 * explain all that its disk holds.
 *
 * A map that is shared never changes. To change one, edit a copy and commit that to the
 * coordinator. */
#pragma once

#include "format/container/stored_copy.h"
#include "proto/map.pb-c.h"
#include "proto/message.h"
#include "proto/proxy_admin.pb-c.h"
#include "proto/store_types.h"

#include <limits.h>
#include <stdatomic.h>

enum {
    MAP_MAX_DISKS = 65536,
    MAP_MAX_BYTES = 64 << 20,
    /* So that the map fits in one request to etcd: how far all supernodes may split, and how many
     * times single ones may split further. */
    MAP_MAX_SPLIT_LENGTH = 10,
    MAP_MAX_DEEP_SPLITS = 1024
};

#define NO_DISK UINT32_MAX

struct map {
    atomic_uint references;
    Pb__Map *message;
};

/* The store's id, and which version of its map this is. */
static inline Pb__Map *map_header(const struct map *map)
{
    return map->message;
}

static inline Pb__MapSettings *map_settings(const struct map *map)
{
    return map->message->settings;
}

static inline Pb__MapPlacement *map_placement(const struct map *map)
{
    return map->message->placement;
}

static inline Pb__MapGc *map_gc(const struct map *map)
{
    return map->message->gc;
}

static inline uint64_t map_version(const struct map *map)
{
    return map_header(map)->version;
}

static inline uint32_t map_width(const struct map *map)
{
    return map_settings(map)->width;
}

static inline size_t map_disk_count(const struct map *map)
{
    return map_placement(map)->n_disks;
}

static inline Pb__Disk *map_disk(const struct map *map, size_t number)
{
    return map_placement(map)->disks[number];
}

static inline size_t map_supernode_count(const struct map *map)
{
    return map_placement(map)->n_supernodes;
}

static inline Pb__Supernode *map_supernode(const struct map *map, size_t index)
{
    return map_placement(map)->supernodes[index];
}

static inline size_t map_server_count(const struct map *map)
{
    return map_placement(map)->n_servers;
}

static inline Pb__Server *map_server(const struct map *map, size_t number)
{
    return map_placement(map)->servers[number];
}

/* What every record of this store says of it. */
struct store_tag map_store_tag(const struct map *map);

/* Both give one reference. An empty map is not valid until it is filled. */
status map_new(struct map **out);
status map_copy(const struct map *map, struct map **out);

/* Appends the map as bytes. */
status map_encode(const struct map *map, struct buffer *out);

/* Checks everything that the functions below rely on. */
status map_decode(struct slice bytes, struct map **out);
status map_check(const struct map *map);

struct map *map_retain(struct map *map);
void map_release(struct map *map);

static inline void map_release_at(struct map **map)
{
    map_release(*map);
}

/* `SCOPED_MAP *map = ...` declares a reference that is released when it goes out of scope. */
#define SCOPED_MAP __attribute__((cleanup(map_release_at))) struct map

static inline bool map_is_cluster(const struct map *map)
{
    return map_settings(map)->proxy_key.len > 0;
}

/* Whether they are of one store and one history: of one epoch, or one was recovered from the other
 * and the other has not changed since. */
bool map_same_store(const struct map *a, const struct map *b);
bool map_is_newer(const struct map *a, const struct map *b);

/* Whether this is the map's epoch, or one that led to it. */
bool map_has_epoch(const struct map *map, uint64_t epoch);

/* The map's settings, or the defaults. */
Pb__Tuning map_tuning(const struct map *map);

/* Whether the notes of this attempt at a count are in effect. */
bool map_has_committed(const struct map *map, uint64_t attempt_id);

/* Commits the last attempt, and voids those since the one committed before. */
status map_commit_attempt(struct map *map);

/* Voids every count, and any that is being made. The next run then counts the whole store. Nothing
 * may be condemned and undecided. */
void map_forget_counts(struct map *map);

status map_add_disk(struct map *map, const uint8_t id[ID_BYTES], const char *path, const char *node,
                    uint64_t capacity_bytes);
bool map_find_disk(const struct map *map, struct slice id, uint32_t *disk);
bool map_find_server(const struct map *map, struct slice key, uint32_t *server);

/* Whether it has a disk that was not removed. Only then is it a member. */
bool map_server_has_disk(const struct map *map, uint32_t server);

/* Whether two disks are on one node, on one device, or are the same. */
bool map_same_domain(const struct map *map, enum domain domain, uint32_t a, uint32_t b);

static inline bool map_disk_serves(const struct map *map, size_t disk)
{
    return map_disk(map, disk)->duty == PB__DISK_DUTY__DUTY_SERVING;
}

static inline bool map_disk_is_removed(const struct map *map, size_t disk)
{
    return map_disk(map, disk)->duty == PB__DISK_DUTY__DUTY_REMOVED;
}

/* Whether the disk counts when a majority is needed. */
bool map_disk_votes(const struct map *map, uint32_t disk);

/* How many of the disks that vote are `with`. NULL stands for all. */
size_t map_count_voters(const struct map *map, const bool *with);

/* Whether the disk is the home of any component, or may still hold data of one that has moved. */
bool map_disk_is_needed(const struct map *map, uint32_t disk);

/* Where to look for a disk, given the store's folder. */
status map_disk_path(const struct map *map, uint32_t disk, const char *folder, char out[PATH_MAX]);

/* The index of the supernode that a route belongs to. */
uint32_t map_route(const struct map *map, uint64_t route);

/* NULL if no supernode has exactly this prefix. */
Pb__Supernode *map_find(const struct map *map, struct prefix prefix);

/* Replaces a supernode by those under it of this length. Each inherits its places and its term,
 * and has yet to be weighed. */
status map_split(struct map *map, struct prefix prefix, unsigned length);

struct prefix supernode_prefix(const Pb__Supernode *supernode);
uint32_t supernode_writer_disk(const Pb__Supernode *supernode);

/* The new term's fence brings this to every disk before any is relied on to keep an overflow
 * container. */
static inline void supernode_allow_overflow(Pb__Supernode *supernode)
{
    supernode->term += !supernode->may_overflow;
    supernode->may_overflow = true;
}

uint32_t component_home(const Pb__Component *component);

static inline Pb__Stay *component_last_stay(const Pb__Component *component)
{
    return component->stays[component->n_stays - 1];
}

/* The last home that did not just stand in for another. */
uint32_t component_own_home(const Pb__Component *component);
bool component_has_disk(const Pb__Component *component, uint32_t disk);

/* Forgets the trail, which is the list of the component's earlier homes. */
void component_trim(Pb__Component *component);

/* Keeps the trail, but only for what its disks know of a synchrun that is still in doubt. */
void component_keep_witnesses(Pb__Component *component);

/* Whether the trail is more than witnesses. */
bool component_needs_trail(const Pb__Component *component);

/* The disk that was the home during a term. Once the trail is gone, that is the home. */
uint32_t component_disk_in(const Pb__Component *component, uint32_t term);

/* Gives the component a new home from a term on. */
status component_move(Pb__Component *component, uint32_t disk, uint32_t term,
                      int64_t standing_in_since_ns);

/* The disks to ask for something written in `term`, likeliest first and each once. Start `step` at
 * 0. Returns false when there is no other. */
bool component_next_disk(const Pb__Component *component, uint32_t term, uint32_t *step,
                         uint32_t *disk);
