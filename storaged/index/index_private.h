/* This header lays out the tables and keys of the index, for the files that make it up. */
#pragma once

#include "storaged/index/index.h"

/* A key's first byte. Numbers in keys are big-endian, so they scan in order. */
enum table {
    TABLE_BLOCKS = 'B',         /* address: pointers, copies, and after a delta its base */
    TABLE_CONTAINERS = 'C',     /* disk, container: component, watermark, spans */
    TABLE_DAMAGE = 'D',         /* prefix, position, offset: copy, components */
    TABLE_MARKS = 'E',          /* search key: positions, kinds, dates */
    TABLE_COUNTS = 'K',         /* address: attempt ids, counts */
    TABLE_LOG = 'L',            /* time, position: mark */
    TABLE_SCRUB_POSITION = 'M', /* the background scrub's progress */
    TABLE_NOTES = 'N',          /* prefix, position: summary, for notes alone */
    TABLE_PLACES = 'P',         /* prefix, position, component, disk: container, offset, sizes */
    TABLE_ROOTS = 'R',          /* search key: addresses */
    TABLE_SYNCHRUNS = 'S',      /* prefix, position: summary */
    TABLE_TERMS = 'T',          /* the same, for terms alone */
    TABLE_VERSION = 'V',        /* the index's version, store and first epoch */
    TABLE_WASTE = 'W',          /* disk, container: bytes */
    TABLE_DEATHS = 'X'          /* attempt id, position, prefix: ranges */
};

enum {
    CHAIN_KEY_BYTES = 10,
    POSITION_KEY_BYTES = CHAIN_KEY_BYTES + 8,
    RECENT_PLACE_BITS = 12
};

/* A place that was looked up lately. It holds while the index's `place_version` is the same. */
struct recent_place {
    uint64_t version;
    struct record_id record;
    uint32_t disk;
    struct place place;
};

struct index {
    const struct env *env;
    struct kv *kv;
    char *path;                  /* NULL if it was opened in memory */
    struct error folder_failure; /* why it was */
    unsigned width;
    atomic_bool has_deaths;
    atomic_uint_least64_t waste_version, damage_version;
    struct monitor *writing;            /* held from reading an entry to writing it back */
    struct monitor *recent_places_lock; /* guards the two below */
    uint64_t place_version;             /* rises once a place has changed or gone */
    struct recent_place recent_places[1 << RECENT_PLACE_BITS];
};

struct index_key {
    uint8_t bytes[1 + ROOT_MAX_KEY_BYTES];
    size_t size;
};

/* These fill `key` and return its bytes. */
struct slice key_start(struct index_key *key, enum table table, struct slice rest);
struct slice key_of_position(struct index_key *key, enum table table, struct prefix prefix,
                             uint64_t position);
struct slice key_add_u32(struct index_key *key, uint32_t value);

struct slice key_of_container(struct index_key *key, enum table table, uint32_t disk, uint64_t id);

/* Sets `any` if some key begins with these bytes. */
status index_has_any(struct index *index, struct slice start, bool *any);

/* Writes one entry, or with a NULL value deletes it. */
status index_set(struct index *index, struct slice key, const struct slice *value);

status index_delete_if_unchanged(struct index *index, struct slice key, struct slice value);

status place_take(struct slice value, struct place *out);

/* The calls below are made with `writing` held. */

/* The first of a synchrun's records to arrive enters it, and the others add only their place. */
status index_add_synchrun(struct index *index, struct kv_batch *batch,
                          const struct record_header *header, struct slice table);
status index_add_ranges(struct index *index, uint64_t attempt_id, struct prefix prefix,
                        struct slice table);
status index_add_notes(struct index *index, struct kv_batch *batch, struct prefix prefix,
                       struct slice table);
status index_add_marks(struct index *index, uint64_t position, struct slice table);
status index_add_waste(struct index *index, uint32_t disk, uint64_t container, uint64_t bytes);

/* Notes the waste of a record that has come with rows that are dead already. */
status index_check_waste(struct index *index, uint32_t disk, uint64_t container,
                         const struct record_header *header, struct slice table);

/* Each row of a checked table, as an entry of its block and of its root key. */
status index_add_rows(struct index *index, struct kv_batch *batch,
                      const struct record_header *header, struct slice table);

status index_malformed(void);
