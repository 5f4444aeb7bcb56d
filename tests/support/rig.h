/* A local store on faulty disks, and seeded DAGs to keep in it. */
#pragma once

#include "client/admin.h"
#include "support/faulty_disks.h"
#include "support/test.h"

#include <limits.h>

struct rig {
    char *folder; /* holds store/ and disk-00/ onwards */
    char location[PATH_MAX];
    struct faulty_disks *disks;
    struct env env; /* with those disks. A test may change it while the store is closed */
    sherd_store *store;
    Pb__StoreReport *report; /* the last of rig_status */
};

/* Only the folders and the disks. */
void rig_begin(struct rig *rig, uint64_t seed);
status rig_init(struct rig *rig, size_t disk_count, struct store_settings settings);

/* Begins, creates a store without a passphrase, and opens it. */
void rig_start(struct rig *rig, uint64_t seed, size_t disk_count, struct store_settings settings);
void rig_end(struct rig *rig);

/* Closes the store first if it is open. */
status rig_open(struct rig *rig);
void rig_close(struct rig *rig);

/* These work on a closed store. */
void rig_unplug(struct rig *rig, unsigned disk);
void rig_plug(struct rig *rig, unsigned disk);
void rig_delete_index(struct rig *rig);

/* Closes the store, and calls `action` for each disk of the set. */
void rig_for_each_disk(struct rig *rig, uint32_t set, void (*action)(struct rig *, unsigned));

/* Calls `visit` with the path of each container of a disk. */
void rig_for_each_container(struct rig *rig, unsigned disk, void (*visit)(const char *, void *),
                            void *context);

/* A visitor that overwrites bytes all over a file. Its context is a random state. */
void scribble(const char *path, void *seed);

/* A visitor that needs no context. */
void delete_file(const char *path, void *context);

/* Valid until the next call. */
const Pb__StoreReport *rig_status(struct rig *rig);

/* Nothing is left to rebuild, so the store is healthy unless one of its disks is dead or full. */
void rig_assert_rebuilt(struct rig *rig, unsigned survives_disks);
Pb__ScrubProgress rig_scrub(struct rig *rig);
status rig_rebuild(struct rig *rig);
status rig_add_disk(struct rig *rig, unsigned disk);

/* The size of a disk's containers. */
uint64_t rig_disk_bytes(struct rig *rig, unsigned disk);

/* A root named by the seed, over pointer blocks, over `leaves` leaves of up to `leaf_bytes`. */
struct dag {
    uint64_t seed;
    unsigned leaves;
    size_t leaf_bytes;
    unsigned redundancy;
};

status dag_write(sherd_store *store, struct dag dag, uint64_t *stored_bytes);

/* Fails the test on a wrong byte. ERR_MISSING without the root; ERR_CORRUPT if a block is lost. */
status dag_verify(sherd_store *store, struct dag dag);
