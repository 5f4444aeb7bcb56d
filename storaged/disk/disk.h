/* One disk of a storage server: the components on it, and their containers.
 * Every call but disk_open, disk_replay and disk_close is thread-safe. */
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
    struct disk *ballast_keeper;      /* the first of its list on the same file system */
    _Atomic uint64_t container_bytes; /* a container takes no more once it has this many */
    _Atomic uint64_t written_bytes;   /* of records, since it was opened */
    _Atomic uint64_t read_bytes;      /* the same, for whoever asked */

    struct monitor *labelling; /* guards the next three */
    uint64_t labelled_version;
    bool has_leftovers;         /* containers that an earlier process had not finished filling */
    bool is_wiped;              /* it was removed from the store, and gets no label any more */
    struct monitor *ballasting; /* guards the next */
    int64_t ballast_due_ns;
    struct layouts *layouts;

    struct monitor *rewriting; /* held through a rewrite or a release */
    struct monitor *shaping;   /* held while containers come or go, other than by appends */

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

/* Learns what the containers hold, and brings the index up to date with them. */
status disk_replay(struct disk *disk, struct index *index, const struct map *map);

/* Makes sure that the disk's label has this map, or a newer one. */
status disk_label(struct disk *disk, const struct map *map);

/* Reads both copies of the label from the medium, and writes them anew if either is wrong. */
status disk_repair_label(struct disk *disk, const struct map *map, uint64_t *repaired);

/* For a disk that was removed. `is_wiped` false lets it have a label again. */
void disk_set_wiped(struct disk *disk, bool is_wiped);

/* Keeps a file of ballast on each file system, which is room for forgetting and collecting that
 * nothing else can take. Of the disks in `all` that share one, the first has the file. */
void disk_mind_ballast(struct disk *disk, const struct disk_list *all);

/* Gives up the ballast, or with `only_half` half of a large one. Returns whether there was any. */
bool disk_drop_ballast(struct disk *disk, bool only_half);
uint64_t disk_ballast_bytes(struct disk *disk);

void disk_set_capacity(struct disk *disk, uint64_t capacity_bytes);

/* A disk that has failed a write takes no other, and counts as absent. So does one that hangs,
 * until its call returns. */
enum disk_state disk_state(struct disk *disk);
void disk_fail(struct disk *disk, const char *cause);

static inline bool disk_has_failed(struct disk *disk)
{
    return disk_state(disk) != DISK_OK;
}

/* These serve the calls of the same names in cluster/calls/transport.h. A survey waits for appends
 * under way, and a later append sees the coordinator's term: together that is the fence. What has
 * yet to be split is shown as if it were. */
status disk_survey(struct disk *disk, struct prefix prefix, struct holdings *out);
status disk_append(struct disk *disk, struct coordinator *coordinator, const struct append *append);
status disk_read_record(struct disk *disk, struct record_id record, enum read_depth depth,
                        struct buffer *out);
status disk_fetch(struct disk *disk, struct extent *extents, size_t count, uint8_t *out);
status disk_describe(struct disk *disk, struct disk_status *out);
status disk_stage(struct disk *disk, uint64_t container, uint64_t offset, struct slice records,
                  bool use_reserve);
status disk_install(struct disk *disk, const struct map *map, uint64_t container, uint64_t size);

/* Syncs a container that is being filled, and compares the medium with what was staged. A disk that
 * gives other bytes has failed. */
status disk_verify_staged(struct disk *disk, uint64_t container);

/* Discards the containers that nobody has added to for this long. */
void disk_discard_stale(struct disk *disk, int64_t idle_ns);

/* Deletes those that an earlier process left. It waits for a write, so that reads change nothing.
 */
void disk_discard_leftovers(struct disk *disk);

/* ---- Shared by the files that make up a disk ---- */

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

/* Backups stop this far short of a full disk, which leaves room for the index and for the work that
 * keeps a store usable. */
uint64_t disk_reserve_of(uint64_t total_bytes);

/* Sets how large its containers get, and returns the space that it went by. */
struct space disk_size_containers(struct disk *disk);

/* Counts the bytes as used, if they fit. Whoever may use the reserve gets the ballast too. */
status disk_take_space(struct disk *disk, uint64_t size, bool use_reserve);
void disk_return_space(struct disk *disk, uint64_t size);

/* For the outcome of a change. A disk that is full or read-only stays in service for reads, and the
 * result is ERR_FULL. Any other failure that is its own takes it out, and becomes ERR_IO. */
status disk_blame(struct disk *disk, status code);

/* Opens the container that holds a record, or the one that it has come of by splits, whose prefix
 * goes in `record`. Once a record was synced, whatever keeps us from reading it is ERR_IO, and
 * never the claim that it was not written. */
status disk_open_record(struct disk *disk, struct record_id *record, enum open_mode mode,
                        struct place *place, struct file **file);

/* `table` is NULL if it is damaged. */
typedef status (*record_visit)(void *context, uint64_t offset, const struct record_header *header,
                               const struct slice *table);

/* Visits each whole record of this store from an offset on, and passes over damage. A failed read
 * that may hide a record sets `has_unread` at once. */
status container_scan(struct file *file, const struct map *map, uint64_t offset, uint64_t file_size,
                      bool *has_unread, record_visit visit, void *context);

/* Reads all of a record that the scan has found. One that cannot be read is not sound. */
status container_check_record(struct file *file, uint64_t offset,
                              const struct record_header *header, bool *has_unread, bool *is_sound);

/* Enters a synced container in the index, from its watermark on. */
status disk_index_container(struct disk *disk, const struct map *map, struct file *file,
                            uint64_t file_size, struct container *container);
