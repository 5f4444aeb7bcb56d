/* A disk is a folder in which a storage server keeps containers, each of which holds records of one
 * component. durable_append.c writes records, disk_read.c reads them, and disk_replay.c finds them
 * when the server starts. Every call but disk_open, disk_replay and disk_close is thread-safe. */
#pragma once

#include "base/vfs.h"
#include "base/watchdog.h"
#include "cluster/membership/coordinator.h"
#include "storaged/index/index.h"

#define CONTAINERS_FOLDER "containers"

struct label;

/* What one disk holds of one component. */
struct component {
    struct component *next;
    struct prefix prefix;
    uint8_t number;
    struct spans spans;
    uint64_t torn_after; /* the position that an unfinished record follows, if any */
    bool appending;
    struct container open; /* belongs to whoever is appending; id 0 if there is none */
};

struct disk {
    struct watchdog *watchdog;
    const struct env *env; /* the watchdog's */
    struct index *index;
    uint32_t number;
    uint8_t id[ID_BYTES];
    char *path;

    struct file *lock;
    uint64_t file_system, device;
    struct disk *ballast_owner;       /* the first of its list on the same file system */
    _Atomic uint64_t unwritten_bytes; /* in that one: space taken by writes still under way */
    _Atomic uint64_t container_bytes; /* a container takes no more once it has this many */
    _Atomic uint64_t written_bytes;   /* of records, since it was opened */
    _Atomic uint64_t read_bytes;      /* the same, for whoever asked */

    struct monitor *labelling; /* guards the next three */
    uint64_t labelled_version;
    bool has_leftovers;         /* containers that an earlier process had not finished filling */
    bool is_wiped;              /* it was removed from the store, and gets no label any more */
    struct monitor *ballasting; /* guards the next */
    int64_t ballast_due_ns;
    struct layout_cache *layouts;

    struct monitor *rewriting; /* held through a rewrite or a release */
    struct monitor
        *changing_containers; /* held while containers come or go, other than by appends */

    struct monitor *monitor; /* guards all below */
    bool failed;
    uint64_t capacity_bytes; /* 0: whatever its file system holds */
    uint64_t used_bytes;
    enum intake
        refusal; /* what a failed write has shown, whatever the file system says of itself */
    int64_t refusal_ends_ns;
    struct component *components;
    struct staging *stagings;
    uint64_t installs; /* starts at random; rises when a container is installed or released */
};

/* A server's disks. One thread at a time adds to it, while any may read it. */
struct disk_list {
    struct disk **items;
    _Atomic(struct disk *) *by_number;
    atomic_size_t count;
};

/* Call disk_list_end even after a failure. It closes the disks. */
status disk_list_begin(struct disk_list *disks);
void disk_list_end(struct disk_list *disks);
void disk_list_add(struct disk_list *disks, struct disk *disk);

/* Closes one of its disks. Nobody else may be using the list. */
void disk_list_remove(struct disk_list *disks, struct disk *disk);

/* NULL if the list lacks it. */
struct disk *disk_list_find(const struct disk_list *disks, uint32_t number);

/* Readies a folder for its first label. ERR_EXISTS if it holds containers. */
status disk_prepare(const struct env *env, const char *path);

/* Reads the label in a folder that may hang: that is ERR_UNAVAILABLE. */
status disk_read_label(const struct env *env, const char *path, struct label *out);

/* Locks the folder. ERR_RETRY if another process has it, and ERR_UNAVAILABLE if it hangs. */
status disk_open(const struct env *env, const char *path, const struct map *map, uint32_t number,
                 struct disk **out);
void disk_close(struct disk *disk);

/* Learns what the containers hold, and brings the index up to date with them. A disk that hangs
 * meanwhile counts as failed, since not all of it was read, until it is opened again. */
status disk_replay(struct disk *disk, struct index *index, const struct map *map);

static inline bool disk_has_ever_hung(struct disk *disk)
{
    return watchdog_has_ever_hung(disk->watchdog);
}

/* Makes sure that the disk's label has this map, or a newer one. */
status disk_label(struct disk *disk, const struct map *map);

/* Reads both copies of the label from the medium, and writes them anew if either is wrong. */
status disk_repair_label(struct disk *disk, const struct map *map, uint64_t *repaired);

/* For a disk that was removed. `is_wiped` false lets it have a label again. */
void disk_set_wiped(struct disk *disk, bool is_wiped);

/* A disk that has failed a write takes no other, and counts as absent. So does one that hangs,
 * until its call returns. */
enum disk_state disk_state(struct disk *disk);
void disk_fail(struct disk *disk, const char *cause);

static inline bool disk_has_failed(struct disk *disk)
{
    return disk_state(disk) != DISK_OK;
}

/* These serve the calls of the same names in cluster/calls/disk_calls.h. A survey waits for appends
 * under way, and a later append sees the coordinator's term. Together that is the fence which
 * chain/writer_term.h relies on. Containers that have yet to be split are shown as if they had
 * been. */
status disk_survey(struct disk *disk, struct prefix prefix, struct holdings *out);
status disk_append(struct disk *disk, struct coordinator *coordinator, const struct append *append);
status disk_read_record(struct disk *disk, struct record_id record, enum read_depth depth,
                        struct buffer *out);
status disk_fetch(struct disk *disk, struct extent *extents, size_t count, uint8_t *out);

/* ---- Its container files, for the modules that read, write and replace them ---- */

#define STAGED_SUFFIX ".new"

/* With the monitor held. NULL if there is none, or with `create` if memory ran out. */
struct component *disk_component(struct disk *disk, struct prefix prefix, uint8_t number,
                                 bool create);
uint64_t container_new_id(const struct env *env);
status disk_container_path(const struct disk *disk, uint64_t id, const char *suffix,
                           char out[PATH_MAX]);
status disk_open_container(const struct disk *disk, uint64_t id, enum open_mode mode,
                           struct file **out);
status disk_sync_folder(const struct disk *disk);
bool record_belongs(const struct record_header *header, const struct map *map);

/* Opens the container that holds a record, or the one that it has come of by splits, whose prefix
 * goes in `record`. Once a record was synced, whatever keeps us from reading it is ERR_IO, and
 * never the claim that it was not written. */
status disk_open_record(struct disk *disk, struct record_id *record, enum open_mode mode,
                        struct place *place, struct file **file);

/* Enters a synced container in the index, from its watermark on. */
status disk_index_container(struct disk *disk, const struct map *map, struct file *file,
                            uint64_t file_size, struct container *container);
