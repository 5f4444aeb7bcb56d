/* The questions about deletion that are put to a supernode's writer. Each is safe to repeat.
 * docs/internals/protocol.md has the rows that go with each, and these numbers are on the wire. */
#pragma once

#include "base/buffer.h"

enum gc_request_kind {
    /* From a proxy. */
    GC_CALL_MARK = 1,        /* delete or lock roots, or log an event */
    GC_CALL_LOCKS = 2,       /* until when some roots are locked */
    GC_CALL_LOG = 3,         /* the marks made after a time */
    GC_CALL_COLLECT = 4,     /* a step of the collector, which the first supernode's writer runs */
    GC_CALL_ACCEPT_LOSS = 5, /* give up the synchruns whose tables no disk has any more */

    /* From a server on which containers lodge. */
    GC_CALL_DEATHS = 8, /* the dead copies after a position */

    /* From the collector. */
    GC_CALL_BOUNDARY = 16,      /* the position that follows every write admitted so far */
    GC_CALL_SCAN = 17,          /* the rows that are not dead, and the deletions */
    GC_CALL_CHECKPOINTS = 18,   /* the keys of the checkpoint roots that are not dead */
    GC_CALL_ROOT = 19,          /* the copies of one root */
    GC_CALL_COUNTS = 20,        /* the counts of some blocks */
    GC_CALL_NOTE = 21,          /* record a table of notes */
    GC_CALL_RECORD_DEATHS = 22, /* record the deaths that a run has decided */
    GC_CALL_DROP_NOTES = 23     /* record the deaths of notes that others replace */
};

struct gc_request {
    enum gc_request_kind kind;
    uint64_t attempt_id; /* of the collector's attempt, which must be the map's; 0 for a dry run */
    uint64_t after, until;
    uint32_t option;
    struct slice rows;
};

enum scan_row {
    SCAN_BLOCK = 1,
    SCAN_ROOT = 2,
    SCAN_DELETION = 3
};

/* For which blocks an inquiry gives pointers and copies too. */
enum inquiry_detail {
    DETAIL_NONE,
    DETAIL_IF_UNUSED,  /* its count with the change is zero */
    DETAIL_IF_REVIVED, /* it is condemned, and its count with the change is not zero */
    DETAIL_ALWAYS
};

enum {
    /* What an inquiry says of a block. */
    FACT_NOTED = 1, /* its count stands in a note, and does not follow from its copies */
    FACT_ALIVE = 2, /* it has a copy that is neither dead nor condemned */
    FACT_DETAIL = 4,
    FACT_OUTDONE = 8 /* it is in use, and the detail is of deltas that a whole copy has replaced */
};

/* A table of notes is a stamp, one of these, and entries. */
enum note_kind {
    NOTE_RANGES = 1,    /* copies that are condemned, or in the second half of a run pardoned */
    NOTE_COUNTS = 2,    /* addresses, each with its count plus one, or 0 for the usual count */
    NOTE_ALL_COUNTS = 3 /* the same, as part of a list of all that a chain has */
};

enum mark_kind {
    MARK_DELETION = 1,
    MARK_LOCK = 2,
    MARK_EVENT = 3,   /* its key is a text */
    MARK_LOCK_NEW = 4 /* in a request: a lock, provided that the root is yet to be written */
};

/* A deletion root, a lock or an event. They are in clear text, and kept for good. */
struct mark {
    enum mark_kind kind;
    int64_t time_ns; /* on the storage server's clock */
    int64_t until_seconds;
    struct slice who, key;
};

void mark_put(struct buffer *out, const struct mark *mark);

/* Fails the cursor on anything malformed. */
void mark_take(struct cursor *in, struct mark *mark);
