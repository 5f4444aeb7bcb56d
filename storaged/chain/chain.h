/* A chain is the sequence of synchruns that one supernode has written. This is a server's state
 * for each chain that it has been asked about. The other modules of this folder act on it, and each
 * call of theirs that cluster/calls/chain_calls.h also names keeps the contract given there. */
#pragma once

#include "base/object_cache.h"
#include "format/container/synchrun.h"
#include "storaged/chain/chain_view.h"
#include "storaged/chain/location_cache.h"

struct chain {
    struct chain *next;
    struct chain_set *set;
    const struct server_context *server;
    struct prefix prefix;

    /* These two are guarded by set->claiming. */
    uint32_t claimed_term;    /* the map has granted it, and it has not begun */
    uint64_t claimed_version; /* of the membership by which its components were placed */

    struct monitor *monitor;  /* guards the next seven */
    struct view *view;        /* NULL until it is needed */
    struct map *term_map;     /* as it was when our term began; NULL without a term */
    uint64_t version;         /* of the membership, when our term was claimed */
    uint64_t checked_version; /* up to this one, none of the view's disks has come or gone */
    struct kept_totals *health_totals; /* see repair/health_totals.h; freed by free() */
    struct write_request *waiting;
    bool busy; /* one thread at a time loads the view, begins a term or writes */

    /* These belong to the thread that has made the chain busy. */
    uint64_t caught_up;   /* for index_catch_up */
    uint64_t last_series; /* that a view was given */
    uint32_t tried_term;
    uint64_t refused; /* the position of the last synchrun of blocks that a full disk refused */
    uint32_t charged_term; /* whose first and last record a write has been charged for */
    atomic_uint surveys;   /* of single disks, so far; anyone may read it */
};

struct chosen_writer {
    const Pb__Supernode *supernode;
    uint32_t component;
};

/* All the chains of one server. A chain stays in it until the server closes. */
struct chain_set {
    struct transport transport; /* for calls into this server */
    const struct server_context *server;
    struct location_cache *cache;
    struct object_cache spare_synchruns;
    struct monitor *claiming; /* held while terms are claimed */
    struct monitor *monitor;  /* guards `first` */
    struct chain *first;

    /* The supernodes that this server was last chosen to write, and what that choice was made from.
     * For chains_begin_due_terms alone. */
    struct ARRAY_OF(struct chosen_writer) chosen;
    struct map *chosen_map;
    uint64_t chosen_version;
};

/* The set starts zeroed. Call chain_set_end even after a failure. */
status chain_set_begin(struct chain_set *set, const struct server_context *server);
void chain_set_end(struct chain_set *set);

/* Finds or adds the chain of a supernode that the map has. */
status chain_set_find(struct chain_set *set, struct prefix prefix, struct chain **out);

/* The newest chain, or NULL. Its `next` leads through all that were added before. */
struct chain *chain_set_first(struct chain_set *set);

/* Like chain_set_find, for a call that has come through the set's transport. */
status chain_of_call(struct transport *transport, struct prefix prefix, struct chain **out);

/* The failure to return for a chain whose supernode has split. */
status chain_is_gone(const struct server_context *server);
