/* A count source is how counting and auditing see the store: as a list of chains to which they send
 * the calls of proto/gc.proto. Whoever owns the source delivers the calls. */
#pragma once

#include "cluster/map/map.h"
#include "cluster/rpc/storage_api.h"
#include "gc/count/count_table.h"

struct counted_chain {
    uint64_t counted;  /* the pointers up to this position are in the counts */
    uint64_t examined; /* each block up to this one was in use when it was last looked at */
    uint64_t boundary; /* what is written after this is left to the next count */
    uint64_t noted;    /* the chain has all that it was told to note once it reaches this */
};

struct count_source {
    /* Sends a call to a chain's writer. */
    status (*send)(void *context, size_t chain, struct rpc *call);
    void *context;
    uint64_t attempt_id;
    struct counted_chain *chains; /* in the order of their routes */
    struct map *map;              /* its supernodes are the chains */
    size_t chain_count;
    struct count_table *table;
};

/* Sends a call of proto/gc.proto in the name of the attempt. */
status source_send(const struct count_source *source, size_t chain, struct rpc *call);

status source_draw_boundaries(struct count_source *source);

typedef status (*scan_visit)(void *context, size_t chain, const Pb__ScannedRow *row);

/* Visits a chain's rows after a position, up to its boundary. */
status source_scan(const struct count_source *source, size_t chain, uint64_t after,
                   scan_visit visit, void *context);

typedef status (*block_count_visit)(void *context, size_t chain, const struct count_entry *entry,
                                    const Pb__BlockCount *stored);

/* Looks up the count of each pending entry of the table, and goes on until the visitor has made no
 * more entries pending. Copies after their chain's boundary are ignored. */
status source_find_counts(const struct count_source *source, Pb__CountDetail detail,
                          block_count_visit visit, void *context);

/* The failure to return if the cursor has met malformed bytes. */
status check_well_formed(const struct cursor *answer);
