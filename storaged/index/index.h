/* The index tells a storage server where its blocks, roots and records are. It is written only
 * after the containers are synced, and can be rebuilt from them (invariant 1), except for the notes
 * of damage and of scrubbing. Every call is thread-safe. */
#pragma once

#include "base/env.h"
#include "cluster/calls/transport.h"
#include "cluster/map/map.h"
#include "format/container/record.h"
#include "storaged/index/kv.h"

struct index;

/* All zeros are the usual. */
struct index_policy {
    uint64_t most_moved_bytes; /* a larger index does not move to memory; 0 for no limit */
    bool needs_folder;         /* opening fails, rather than work in memory */
    bool shuns_folder;         /* it works in memory, and leaves the folder alone */
    bool checks_all;           /* it is read whole when it opens, however large it is */
};

/* Starts afresh if what is at `path` is damaged, of another version or of another store, and works
 * in memory if it cannot be written or `path` is NULL. ERR_RETRY if another process has it open. */
status index_open(const struct env *env, const char *path, const struct map *map,
                  struct index_policy policy, struct index **out);

/* An index that has met damage is deleted, to be rebuilt by the next open. Takes NULL. */
void index_close(struct index *index);

/* As kv_state. An index that had to be opened in memory counts as having moved there. */
enum kv_state index_state(struct index *index, struct error *cause);

/* As kv_check_stall and kv_size. */
unsigned index_check_stall(struct index *index);
uint64_t index_size(struct index *index);

/* ---- Containers and the records in them ---- */

/* What is known of one container file. `scanned_size` is the watermark. */
struct container {
    uint64_t id;
    struct prefix prefix;
    uint8_t component;
    bool packed;
    bool has_unread; /* a read failed in its scan, so the next start scans it again */
    uint64_t scanned_size;
    uint64_t sound_size; /* where the last whole record ends */
    struct spans spans;
};

struct place {
    uint64_t container;
    uint64_t offset;
    uint32_t metadata_size;
    uint32_t size;
    bool packed;
    bool may_skip; /* a slot may lie before its copy's offset */
};

/* The caller frees out->spans. */
status index_get_container(struct index *index, uint32_t disk, uint64_t id, struct container *out,
                           bool *found);
status index_put_container(struct index *index, uint32_t disk, const struct container *container);

/* Enters a record and its container's new state in one step. `table` is NULL if it is damaged. */
status index_add_record(struct index *index, uint32_t disk, const struct container *container,
                        uint64_t offset, const struct record_header *header,
                        const struct slice *table);

/* Enters a synchrun that only other servers hold. */
status index_add_table(struct index *index, const struct record_header *header, struct slice table);

/* Of just this record, and not of one that its prefix has come of. */
status index_get_place(struct index *index, uint32_t disk, struct record_id record,
                       struct place *out, bool *found);

struct record_ids ARRAY_OF(struct record_id);

/* Forgets a container, and the places of those of these records that lie in it. */
status index_drop_container(struct index *index, uint32_t disk, uint64_t id,
                            const struct record_ids *records);

/* Roughly how much of a container is dead, or is held elsewhere on its disk too. */
status index_get_waste(struct index *index, uint32_t disk, uint64_t id, uint64_t *bytes);

/* Changes whenever waste, or damage, is noted. */
uint64_t index_waste_version(struct index *index);
uint64_t index_damage_version(struct index *index);

/* ---- Synchruns ---- */

struct summary {
    uint64_t position, previous;
    uint8_t kind;
    uint32_t classes;
    uint32_t row_count;
    uint32_t record_size;
    struct slice term_table; /* or the attempt id and kind of notes; valid during the visit */
};

typedef status (*summary_visit)(void *context, const struct summary *summary, bool *stop);

enum walk_direction {
    WALK_FORWARDS,
    WALK_BACKWARDS,
    WALK_TERMS_BACKWARDS,
    WALK_NOTES_BACKWARDS
};

/* Visits a chain's synchruns, starting at `from` or the nearest one in that direction. Those from
 * before a split may be summed up as they were then. */
status index_walk(struct index *index, struct prefix prefix, uint64_t from,
                  enum walk_direction walk, summary_visit visit, void *context);

/* The first synchrun that such a walk would visit; position 0 if there is none. */
status index_nearest(struct index *index, struct prefix prefix, uint64_t from,
                     enum walk_direction walk, struct summary *out);

/* ---- Blocks and roots ---- */

/* Starts zeroed, and may be used again. `pointers` lasts until then. */
struct index_entry {
    struct buffer bytes;
    struct slice pointers;
    struct ARRAY_OF(struct copy) copies; /* newest first; none for an unknown block */
};

void entry_free(struct index_entry *entry);

/* The address of the base of one of its copies; empty for a whole one. */
struct slice entry_base(const struct index_entry *entry, const struct copy *copy);
status index_get_block(struct index *index, const struct address *address,
                       struct index_entry *entry);

/* The same, for one of many addresses that mostly rise. `finder` starts zeroed. */
status index_find_block(struct index *index, struct kv_finder *finder,
                        const struct address *address, struct index_entry *entry);

/* Visits the blocks of one kind in the order of their addresses, from this one on. */
typedef status (*block_visit)(void *context, const struct address *address,
                              const struct index_entry *entry, bool *stop);
status index_walk_blocks(struct index *index, const struct address *from, block_visit visit,
                         void *context);
status index_has_blocks(struct index *index, uint8_t kind, bool *any);

/* `addresses` are those written under the key, end to end. Only a crash makes more than one. */
typedef status (*root_visit)(void *context, struct slice key, struct slice addresses, bool *stop);
status index_walk_roots(struct index *index, struct slice start, struct slice prefix,
                        root_visit visit, void *context);

/* Forgets the rows of a table that are dead. */
status index_forget_rows(struct index *index, struct rows rows, struct prefix prefix,
                         const struct ranges *dead);

/* ---- Copies that are dead (attempt 0), or that an attempt has condemned or revived ---- */

/* Replaces the contents of `out` with those of one synchrun. */
status index_get_ranges(struct index *index, uint64_t attempt_id, struct prefix prefix,
                        uint64_t position, struct ranges *out);

static inline status index_get_deaths(struct index *index, struct prefix prefix, uint64_t position,
                                      struct ranges *out)
{
    return index_get_ranges(index, 0, prefix, position, out);
}

typedef status (*ranges_visit)(void *context, uint64_t position, const struct ranges *ranges);
status index_walk_ranges(struct index *index, uint64_t attempt_id, struct prefix prefix,
                         ranges_visit visit, void *context);

/* Enters a table of deaths that another server has told of. */
status index_add_known_deaths(struct index *index, struct prefix prefix, struct slice table);

/* Forgets those of every attempt up to this one. */
status index_forget_ranges(struct index *index, uint64_t last_attempt);

/* ---- Counts, as the newest note that holds gives them: one more than the count, or 0 ---- */

status index_find_count(struct index *index, struct kv_finder *finder,
                        const struct address *address, const struct map *map, uint64_t floor,
                        struct buffer *scratch, uint64_t *noted);

typedef status (*count_visit)(void *context, const struct address *address, uint64_t noted);
status index_walk_counts(struct index *index, const struct map *map, const Pb__Supernode *supernode,
                         count_visit visit, void *context);

/* ---- Marks ---- */

typedef status (*mark_visit)(void *context, uint64_t position, const struct mark *mark, bool *stop);

/* Those of one root, without who made them and when. */
status index_walk_marks(struct index *index, struct slice root_key, mark_visit visit,
                        void *context);

/* Those of all chains, in the order of their times. */
status index_walk_log(struct index *index, uint64_t from_ns, mark_visit visit, void *context);

/* ---- How far the background scrub has come ---- */

struct scrub_position {
    int64_t began_ns; /* the round, on the wall clock; 0 if none ever has */
    bool is_done;
    uint64_t route, position;
};

status index_get_scrub_position(struct index *index, struct scrub_position *out);

/* With `durable`, it survives a crash. */
status index_put_scrub_position(struct index *index, const struct scrub_position *progress,
                                bool durable);

/* ---- Damage that reads and scrubs have found ---- */

status index_note_damage(struct index *index, struct prefix prefix, uint64_t checked,
                         const struct damage *damages, size_t count);

/* Replaces the contents of `out` with the damage of one synchrun. */
status index_get_damage(struct index *index, struct prefix prefix, uint64_t position,
                        struct damages *out);
/* The same for the chain's first synchrun that has any. */
status index_get_first_damage(struct index *index, struct prefix prefix, struct damages *out);
status index_has_damage(struct index *index, struct prefix prefix, bool *any);
status index_has_any_damage(struct index *index, bool *any);
