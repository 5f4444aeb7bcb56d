/* A server's work on one supernode's chain, shared by the files that carry it out. Each call that
 * cluster/calls/transport.h also names keeps the contract given there. */
#pragma once

#include "base/object_cache.h"
#include "base/pool.h"
#include "format/container/synchrun.h"
#include "storaged/chain/index_catch_up.h"
#include "storaged/chain/location_cache.h"
#include "storaged/chain/view.h"
#include "storaged/gc/scratch_db.h"
#include "storaged/maintenance/maintenance.h"
#include "storaged/maintenance/supernode_weight.h"
#include "storaged/repair/move_check.h"
#include "storaged/repair/rebuild_plan.h"
#include "storaged/repair/recode.h"
#include "storaged/server/server.h"

enum {
    SYNCHRUN_TARGET_BYTES = 8 << 20,
    CHAINS_AT_ONCE = 4
};

struct chain {
    struct chain *next;
    struct storage *storage;
    struct prefix prefix;
    uint32_t claimed_term;    /* in the map, and not begun; guarded by storage->claiming */
    uint64_t claimed_version; /* of the outlook that placed its components; guarded alike */

    struct monitor *monitor; /* guards these five */
    struct view *view;       /* NULL until it is needed */
    struct map *term_map;    /* as it was when our term began; NULL without a term */
    uint64_t version;        /* of the outlook, when our term was claimed */
    struct write_request *waiting;
    bool busy; /* one thread at a time loads the view, begins a term or writes */

    /* The busy thread's. */
    uint64_t caught_up; /* for index_catch_up */
    uint32_t tried_term;
    uint64_t refused; /* the position of the last synchrun of blocks that a full disk refused */
    uint32_t charged_term; /* whose first and last record a write has been charged for */
    atomic_uint surveys;   /* of single disks, so far; anyone may read it */

    /* The care's. */
    struct rebuild_plan plan;
    struct move_check move_check;
    struct recoding recoding;
    struct weight_pass weighing;
};

struct chains ARRAY_OF(struct chain *);

struct storage {
    struct transport transport;
    struct server_context server;
    struct hints *hints;
    struct object_cache synchruns;
    struct maintenance *maintenance;
    struct collector *collector;
    struct scratch_db scratch;
    struct disk_list *disks;
    char *folder; /* that holds the index */
    bool folder_hangs;

    struct monitor *adding_disk;         /* held while a disk is added */
    struct foreign_disks *foreign_disks; /* may be NULL */

    struct monitor *claiming; /* held while terms are claimed */
    struct monitor *monitor;  /* guards the list */
    struct chain *chains;
};

/* ---- server.c ---- */

status storage_chain(struct storage *storage, struct prefix prefix, struct chain **out);

/* The failure for a chain that has split. */
status chain_is_gone(const struct storage *storage);

/* Ends every term, so that each chain asks its disks anew. */
void storage_forget_views(struct storage *storage);

/* ---- add_disk.c ---- */

status storage_add_disk(struct storage *storage, uint32_t sibling, const char *path,
                        uint64_t capacity_bytes);

/* ---- label_repair.c ---- */

/* Serves MAINTAIN_LABELS. */
status storage_repair_labels(struct storage *storage, uint64_t *repaired);

/* ---- full_disks.c ---- */

/* Asks the disks what they take, and moves components off those that take nothing and back to those
 * that do again. Unless `refused_class` is 0, a write of that class has met a full disk: the full
 * ones are then passed over too, if it keeps its margin. */
status storage_review_intake(struct storage *storage, unsigned refused_class);

/* Changes with what the map says that the disks take. A refused write is worth another try if this
 * differs from when it began, whichever writer's review has changed it. */
uint64_t storage_intake_version(const struct storage *storage);

/* ERR_FULL if a full disk's stand-ins would leave blocks of this class with less margin. */
status intake_check_margin(const struct storage *storage, const struct map *map,
                           const Pb__Supernode *supernode, unsigned redundancy);

/* ---- split.c ---- */

/* Splits the supernode to the length that the map asks for, or with a profile by its load. */
status chain_split(struct chain *chain, const struct profile *profile);

/* Forgets the trail of each component whose home holds the whole chain, once that has been read
 * back. Sets `busy`, which starts clear, if it has got anywhere. */
status chains_trim(struct storage *storage, const struct chains *chains, bool *busy);

/* ---- term_claim.c ---- */

/* Gives a term, above `above`, that the map has granted and nobody has used. The claim stands until
 * chain_end_claim, so that no other chain's claim passes it while it begins. `version` is that of
 * the outlook by which the term's components were placed. */
status chain_claim_term(struct chain *chain, uint32_t above, uint32_t *term, uint64_t *version);
void chain_end_claim(struct chain *chain);

/* ---- term.c ---- */

/* The term that we hold, as far as we know, or 0. */
uint32_t chain_term(struct chain *chain);

/* Whether our view is sure to be the chain's: we are its writer, and no disk has come or gone. */
bool chain_is_in_step(struct chain *chain);

/* The current view, with a reference. `for_write` first makes sure that we hold a term. A server
 * that is not in step stands in for the writer, and asks the disks anew each time. */
status chain_view(struct chain *chain, bool for_write, struct view **out);
status chain_view_for(struct chain *chain, struct chain_query query, struct view **out);

/* Brings our view up to date with what one disk holds, unless that is NO_DISK, and with the trails.
 */
status chain_survey_again(struct chain *chain, uint32_t disk);

/* chain_in_term, for a thread that has not made the chain busy. */
status chain_act(struct chain *chain, status (*action)(struct chain *, void *), void *context);

/* Returns once a record that is just a table is durable. */
status chain_record(struct chain *chain, enum record_kind kind, struct slice table);

void chain_set_busy(struct chain *chain);
void chain_set_idle(struct chain *chain);

/* The calls below are for the thread that made the chain busy. */

void chain_end_term(struct chain *chain);

/* Starts the next synchrun of our term. */
void chain_begin_synchrun(struct chain *chain, enum record_kind kind, struct synchrun *synchrun);

/* Appends an encoded synchrun to every component. A failure ends the term. */
status chain_append(struct chain *chain, const struct synchrun *synchrun);
status chain_append_table(struct chain *chain, enum record_kind kind, struct slice table);

/* Runs `action` in a term, and again in a new one for as long as disks fail under it.
 * A server with peers leaves the trying again to its caller, with ERR_UNAVAILABLE. */
status chain_in_term(struct chain *chain, status (*action)(struct chain *, void *), void *context);

/* ---- synchrun_writer.c ---- */

status chain_write(struct chain *chain, uint64_t generation, const struct sealed_block *blocks,
                   size_t count, uint64_t *stored_bytes);

/* Writes new copies, whatever copies there are. Sets `position` to that of their synchrun. */
status chain_write_again(struct chain *chain, uint64_t generation,
                         const struct sealed_block *blocks, size_t count, uint64_t *position);

/* Marks the last synchrun as acknowledged, which spares the next term a ruling on it. */
status chain_rest(struct chain *chain);

/* ---- replace.c ---- */

status chain_replace(struct chain *chain, uint64_t generation, const struct sealed_block *blocks,
                     size_t count);

/* Records the deaths of some copies of a synchrun, or of all, outside a collection. ERR_RETRY while
 * one is under way. */
status chain_record_deaths(struct chain *chain, uint64_t position, const struct ranges *dead);

static inline status chain_record_synchrun_dead(struct chain *chain, uint64_t position)
{
    return chain_record_deaths(chain, position, &(struct ranges){&WHOLE_RANGE, 1, 1});
}

/* ---- lookup.c ---- */

/* Answers questions about blocks from one view. For one thread. */
struct lookup {
    struct chain *chain;
    struct view *view;
    bool any_damage;
    uint64_t hiding_attempt; /* what is condemned under it is hidden; 0 if nothing is */
    struct index_entry entry;
    /* Of the synchrun asked about last. */
    uint64_t position;
    uint32_t holders;
    struct damages damages;
    struct ranges dead, condemned;
};

/* Takes over the reference to `view`. Call lookup_end even after a failure. */
status lookup_begin(struct lookup *lookup, struct chain *chain, struct view *view);
void lookup_end(struct lookup *lookup);

/* From here on it answers as for a job of this generation. */
void lookup_as_of(struct lookup *lookup, const struct map *map, uint64_t generation);

/* The same by the newest map. ERR_UNAVAILABLE if that has not come to this generation. */
status lookup_for_job(struct lookup *lookup, uint64_t generation);

status lookup_turn_to(struct lookup *lookup, uint64_t position);

/* Whether the synchrun that was asked about last is damaged in its head on every disk that has it.
 * Nothing then vouches for its blocks, and a new index would not find them. */
bool lookup_has_lost_table(const struct lookup *lookup);

/* The components that have a copy's fragment, as far as anyone knows. */
status lookup_fragments(struct lookup *lookup, const struct copy *copy, uint32_t *components);
status lookup_presence(struct lookup *lookup, const struct address *address, struct presence *out);

/* These two are about the block that was looked up last. */
status lookup_is_sound(struct lookup *lookup, const struct copy *copy, bool *is_sound);

/* Whether it has a copy that is not gone for good. */
status lookup_has_copy(struct lookup *lookup, bool *has_copy);

/* The class of the strongest other sound copy that can stand for a row's; 0 if none. A delta cannot
 * stand for a whole copy, which may be a base. */
status lookup_other_copy(struct lookup *lookup, const struct row *row, unsigned *redundancy);

/* If these deaths leave no copy in the synchrun, makes them one range that stands for all, so that
 * nobody need read it again. `head` is scratch space. */
status lookup_widen_deaths(struct lookup *lookup, uint64_t position, struct buffer *head,
                           struct ranges *dying);

status chain_probe(struct chain *chain, struct chain_query query, const struct address *addresses,
                   size_t count, struct presence *out);
status chain_locate(struct chain *chain, const struct address *addresses, size_t count,
                    struct locations *out);

/* ---- lookup_roots.c ---- */

/* What stands under a search key. `address` is set if it is hidden or visible. */
enum root_state {
    ROOT_NONE,
    ROOT_HIDDEN,
    ROOT_VISIBLE,
    ROOT_DELETED
};
status lookup_root(struct lookup *lookup, struct slice key, enum root_state *state,
                   struct address *address);

/* ERR_RETRY unless a root that is not found is sure not to exist. */
status lookup_check_exact(const struct lookup *lookup);

status chain_find_roots(struct chain *chain, const struct root_query *query, struct root_list *out);

/* ---- marks.c ---- */

struct root_standing {
    bool is_deleted;
    int64_t until_seconds; /* of its lock */
};

status lookup_standing(struct lookup *lookup, struct slice key, struct root_standing *out);

/* ---- count_scan.c ---- */

/* Has the next run count the whole store. ERR_RETRY while a run is under way. */
status chain_void_counts(struct chain *chain);

/* ---- health.c ---- */

status chain_assess(struct chain *chain, struct chain_query query, struct chain_health *out);
status chain_list_synchruns(struct chain *chain, uint64_t after, uint32_t limit,
                            struct positions *out);
