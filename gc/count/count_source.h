/* How counting and auditing see a store: as chains that answer questions. No I/O is done here. */
#pragma once

#include "gc/count/count_table.h"
#include "proto/gc_request.h"

struct gc_chain {
    uint64_t first_route;
    uint64_t counted;  /* the pointers up to this position are in the counts */
    uint64_t examined; /* each block up to this one was in use when it was last looked at */
    uint64_t boundary; /* what is written after this is left to the next count */
    uint64_t noted;    /* the chain has all that it was told to note once it reaches this */
};

struct survey {
    /* Appends the answer of a chain's writer. */
    status (*gc_request)(void *context, size_t chain, const struct gc_request *question,
                         struct buffer *answer);
    void *context;
    uint64_t attempt_id;
    struct gc_chain *chains; /* in the order of their routes */
    size_t chain_count;
    struct count_table *count_table;
};

size_t survey_route(const struct survey *survey, uint64_t route);

/* Replaces the contents of `answer`. */
status survey_ask(const struct survey *survey, size_t chain, struct gc_request question,
                  struct buffer *answer);

status survey_find_boundaries(struct survey *survey);

struct scanned {
    enum scan_row kind;
    bool is_new;            /* its pointers are not in the counts */
    bool is_deleted;        /* of a root */
    struct address address; /* of a block */
    struct slice pointers;  /* of a block or a root; of a delta, its base */
    struct slice key;       /* of a deletion */
};

typedef status (*scan_visit)(void *context, size_t chain, const struct scanned *row);

/* Visits a chain's rows after a position, up to its boundary. */
status survey_scan(const struct survey *survey, size_t chain, uint64_t after, scan_visit visit,
                   void *context);

/* A stored copy. It takes the offsets from `from` to `to` of its synchrun. */
struct gc_copy {
    uint64_t position;
    uint32_t from, to;
    uint64_t bytes; /* on all the disks */

    struct slice base; /* of a delta */
};

void gc_copy_put(struct buffer *out, const struct gc_copy *copy);
struct gc_copy gc_copy_take(struct cursor *in);

struct block_count {
    uint64_t count; /* as of the last count, without the line's change */
    unsigned flags;
    /* With FACT_DETAIL. */
    struct slice pointers;
    struct cursor copies;
};

typedef status (*block_count_visit)(void *context, size_t chain, const struct count_line *line,
                                    const struct block_count *fact);

/* Asks about each line that is due, until the visitor has made no more so. Only copies up to their
 * chain's boundary count. */
status survey_inquire(const struct survey *survey, enum inquiry_detail detail,
                      block_count_visit visit, void *context);

status survey_status(const struct cursor *answer);
