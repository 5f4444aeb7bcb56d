/* One disk of a storage server: the components on it, and their containers.
 * Every call but disk_open, disk_replay and disk_close is thread-safe. */
#pragma once

#include "base/vfs.h"
#include "overlay/coordinator.h"
#include "storaged/index.h"

#define CONTAINERS_FOLDER "containers"

/* What one disk holds of one component. */
struct component {
    struct component *next;
    struct prefix prefix;
    uint8_t number;
    struct spans spans;
    uint64_t torn_after; /* the position that an unfinished record follows, if any */
    bool appending;
    int64_t appending_since_ns;
    struct container open; /* belongs to whoever is appending; id 0 if there is none */
};

struct disk {
    const struct env *env;
    struct index *index;
    uint32_t number;
    uint8_t id[ID_BYTES];
    char *path;
    uint64_t capacity_bytes; /* 0: whatever its file system holds */
    struct file *lock;

    struct monitor *monitor; /* guards all below */
    bool failed;
    uint64_t used_bytes;
    struct component *components;
};

struct disk_list ARRAY_OF(struct disk *);

/* NULL if the list lacks it. */
struct disk *disk_list_find(const struct disk_list *disks, uint32_t number);

/* Readies a folder for its first label. ERR_EXISTS if it holds containers. */
status disk_prepare(const struct env *env, const char *path);

/* Locks the folder. ERR_RETRY if another process has it. */
status disk_open(const struct env *env, const char *path, const struct map *map, uint32_t number,
                 struct disk **out);
void disk_close(struct disk *disk);

/* Learns what the containers hold, and brings the index up to date with them. */
status disk_replay(struct disk *disk, struct index *index, const struct map *map);

/* A disk that has failed a write takes no other, and counts as absent. */
bool disk_has_failed(struct disk *disk);
void disk_fail(struct disk *disk, const char *cause);

/* Whether an append has been under way for much longer than any should take. */
bool disk_hangs(struct disk *disk);

/* These five serve the calls of the same names in overlay/transport.h. A survey waits for appends
 * under way, and a later append sees the coordinator's term: together that is the fence. */
status disk_survey(struct disk *disk, struct prefix prefix, struct holdings *out);
status disk_append(struct disk *disk, struct coordinator *coordinator, const struct append *append);
status disk_read_record(struct disk *disk, struct record_id record, bool head_only,
                        struct buffer *out);
status disk_fetch(struct disk *disk, struct extent *extents, size_t count, uint8_t *out);
status disk_describe(struct disk *disk, struct disk_status *out);

/* ---- Shared by the files that make up a disk ---- */

enum {
    CONTAINER_FULL_BYTES = 48 << 20
};

/* With the monitor held. NULL if there is none, or with `create` if memory ran out. */
struct component *disk_component(struct disk *disk, struct prefix prefix, uint8_t number,
                                 bool create);
status disk_container_path(const struct disk *disk, uint64_t id, char out[PATH_MAX]);
status disk_open_container(const struct disk *disk, uint64_t id, enum open_mode mode,
                           struct file **out);
status disk_sync_folder(const struct disk *disk);
bool record_belongs(const struct record_header *header, const struct map *map);
