/* A lookup answers whether a chain has a block, where its copies lie, and whether they can be
 * decoded now. Only a copy that can be counts as a duplicate, which is invariant 5. */
#pragma once

#include "storaged/chain/index_catch_up.h"
#include "storaged/chain/writer_term.h"

/* Answers questions about blocks from one view. For one thread. */
struct lookup {
    struct chain *chain;
    const struct server_context *server;
    struct view *view;
    bool any_damage;
    uint64_t hiding_attempt; /* copies that this attempt has condemned are hidden; 0 if none are */
    struct index_entry entry;
    /* Of the synchrun asked about last. */
    uint64_t position;
    uint32_t holders;
    struct damages damages;
    struct ranges dead, condemned;
};

/* Begins a lookup by the chain's current view. Call lookup_end even after a failure. */
status lookup_open(struct lookup *lookup, struct chain *chain, bool for_write);

/* The same, without the disks that the query leaves out. */
status lookup_open_for(struct lookup *lookup, struct chain *chain, Pb__ChainQuery query);

/* Begins a lookup by a given view, and takes over the reference to it. */
status lookup_begin(struct lookup *lookup, struct chain *chain, struct view *view);
void lookup_end(struct lookup *lookup);

/* From here on it answers as for a job of this generation. */
void lookup_as_of(struct lookup *lookup, const struct map *map, uint64_t generation);

/* The same by the newest map. ERR_UNAVAILABLE if that has not come to this generation. */
status lookup_for_job(struct lookup *lookup, uint64_t generation);

status lookup_load_synchrun(struct lookup *lookup, uint64_t position);

/* Whether the synchrun that was asked about last is damaged in its metadata on every disk that has
 * it. Nothing then vouches for its blocks, and a new index would not find them. */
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
 * nobody need read it again. `metadata` is scratch space. */
status lookup_widen_deaths(struct lookup *lookup, uint64_t position, struct buffer *metadata,
                           struct ranges *dying);

status chain_probe(struct chain *chain, Pb__ChainQuery query, const struct address *addresses,
                   size_t count, struct presence *out);
status chain_locate(struct chain *chain, const struct address *addresses, size_t count,
                    struct locations *out);
