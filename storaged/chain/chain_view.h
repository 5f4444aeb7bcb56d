/* A view is what a server knows of one supernode's chain: which disk holds which synchruns, and
 * which of those count as written. It is made by a survey, which asks each disk what it holds. A
 * view that is shared never changes. */
#pragma once

#include "storaged/chain/server_context.h"

/* A stretch that a term's link passes over, and in which some synchrun is known or may turn up. */
struct gap {
    uint64_t after, before;
    unsigned witnesses;
};

struct view {
    atomic_uint references;
    struct prefix prefix;
    unsigned width;
    struct holdings holdings;
    struct disk_numbers answered;    /* the disks that were surveyed */
    struct tail_decisions decisions; /* the newest for each synchrun that has any */
    struct ARRAY_OF(struct gap) gaps;
    /* Views of one chain with the same number differ only by synchruns that were appended, none of
     * which recorded a death. 0 for a view that the chain does not keep. */
    uint64_t series;
    uint64_t newest;         /* anything later is still being written */
    bool tail_abandoned;     /* the newest synchrun was never acknowledged, and no root shows it */
    bool at_rest;            /* the newest record holds no blocks, so there is no tail to recover */
    bool end_is_known;       /* each term that may have written last has a disk that answered */
    bool end_is_sure;        /* even if a disk has come back with old contents */
    bool is_mostly_silent;   /* the end is not sure, and would not be if moved disks counted */
    bool may_miss_synchruns; /* an absent disk may hold a synchrun that no other knows of */
};

/* Surveys every disk that is or was a home of the supernode, or all disks if it may overflow. A
 * `fence` other than 0 is the term to fence them with. `caught_up` is for index_catch_up. */
status view_load(const struct server_context *server, const struct map *map, struct prefix prefix,
                 uint32_t fence, uint64_t *caught_up, struct view **out);

/* A view in which each component's home holds one more synchrun. */
status view_advance(const struct view *view, const Pb__Supernode *supernode,
                    const struct record_header *header, struct view **out);

/* A view without these disks, and without what the supernode's trails no longer lead to. Either may
 * be NULL. `more`, unless NULL, is added. */
status view_derive(const struct view *view, const struct disk_numbers *without,
                   const Pb__Supernode *supernode, const struct holdings *more, struct view **out);

struct view *view_retain(struct view *view);
void view_release(struct view *view);

/* What one disk holds of one component; NULL if nothing. */
const struct spans *view_spans(const struct view *view, uint32_t disk, unsigned component);
bool view_answered(const struct view *view, uint32_t disk);

/* The components that hold a synchrun on a disk that is up. `disks`, unless NULL, gets a holder
 * for each. */
uint32_t view_holders(const struct view *view, struct coordinator *coordinator, uint64_t position,
                      uint32_t disks[MAX_WIDTH]);

/* Whether a synchrun may hold something that was acknowledged. */
bool view_counts(const struct view *view, uint64_t position);

/* Whether a synchrun is unfinished, and no later term will look at it again. */
bool view_has_given_up(const struct view *view, uint64_t position);

/* Whether a synchrun does not count, and yet its root would show if more disks had it. */
bool view_may_yet_show(const struct view *view, uint64_t position, unsigned redundancy);

bool view_has_refuted(const struct view *view, uint64_t position);

/* Whether a later term is to look at some synchrun again. */
bool view_has_open_decision(const struct view *view);

/* `redundancy` is the class of the block in question. A refuted synchrun passes for one in doubt.
 */
enum tail_state view_tail_state(const struct view *view, uint64_t position, unsigned redundancy);

/* Whether `may_miss_synchruns` still holds: a term can outlast the absent disk's place in the map.
 */
bool view_may_miss_synchruns(const struct view *view, const struct server_context *server);

/* The components of which a disk that was not heard, and has not been removed, may hold something.
 */
uint32_t view_components_away(const struct view *view, const struct map *map,
                              struct coordinator *coordinator);

/* Whether every component holds the chain from its start to its end. */
status view_is_whole(const struct view *view, struct coordinator *coordinator, bool *whole);
