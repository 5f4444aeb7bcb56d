/* The map: which disk holds each component, which held it before, and who writes.
 *
 * A map that is shared never changes. To change one, edit a copy and commit that to the
 * coordinator. proto/map.proto describes the fields. */
#pragma once

#include "format/container/prefix.h"
#include "proto/map.pb-c.h"
#include "proto/message.h"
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

/* Whether they are of one store and one history: of one epoch, or one was recovered from the other
 * and the other has not changed since. */
bool map_same_store(const struct map *a, const struct map *b);
bool map_is_newer(const struct map *a, const struct map *b);

/* Whether this is the map's epoch, or one that led to it. */
bool map_has_epoch(const struct map *map, uint64_t epoch);

/* The map's settings, or the defaults. */
struct tuning map_tuning(const struct map *map);

/* Whether the notes of a count with this stamp hold. */
bool map_has_committed(const struct map *map, uint64_t attempt_id);

/* Commits the last stamp, and voids those since the one committed before. */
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

static inline bool map_disk_serves(const struct map *map, uint32_t disk)
{
    return map->pb->disks[disk]->duty == PB__DISK_DUTY__DUTY_SERVING;
}

/* Whether the disk counts when a majority is needed. */
bool map_disk_votes(const struct map *map, uint32_t disk);

/* Whether it is the home of any component, or in any trail as more than a witness. */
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

/* The new term's fence brings this to every disk before any is relied on to keep a lodger. */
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

/* Forgets the trail. */
void component_trim(Pb__Component *component);

/* Keeps the trail, but only for its say on an open ruling. */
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
