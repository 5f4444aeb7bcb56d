/* The bytes of a container. docs/internals/format.md describes them, and tests pin them.
 *
 * A container is a row of records. A record is one component's share of one synchrun: a header, a
 * table that is the same on every component (those two are its metadata), a column of fragments,
 * and zeros up to the next 4 KiB, so that a torn append cannot reach the record before it. A
 * container that was written whole, and takes no appends, packs its records with no zeros between
 * them. */
#pragma once

#include "format/container/stored_copy.h"

enum {
    RECORD_VERSION = 1,
    RECORD_ALIGNMENT = 4096,
    RECORD_HEADER_BYTES = 84,
    RECORD_MAX_TABLE_BYTES = 16 << 20,
    RECORD_MAX_COLUMN_BYTES = 64 << 20,
    FRAGMENT_CHECK_BYTES = 4
};

enum record_kind {
    RECORD_BLOCKS = 1,
    RECORD_TERM = 2,   /* opens a term, and says how the last one ended */
    RECORD_REST = 3,   /* shows that the synchrun before it was acknowledged */
    RECORD_DEATHS = 4, /* names copies that are no longer needed */
    RECORD_NOTES = 5,  /* what a count has found */
    RECORD_MARKS = 6   /* deletion roots, locks and events */
};

struct record_header {
    uint8_t store_id[ID_BYTES];
    uint64_t epoch;
    struct record_id id;
    uint64_t previous;
    uint8_t kind;
    uint8_t width;
    uint32_t classes; /* bit m is set if some block has redundancy m */
    bool packed;
    uint32_t row_count;
    uint32_t table_size, table_crc;
    uint32_t column_size;
};

void record_put_header(const struct record_header *header, uint8_t out[RECORD_HEADER_BYTES]);

/* ERR_CORRUPT unless the bytes begin with a sound header; ERR_NEWER for a later format. */
status record_take_header(struct slice bytes, struct record_header *header);

/* Checks the table of a record, or of just its metadata, and returns it. */
status record_take_table(struct slice bytes, const struct record_header *header,
                         struct slice *table);

static inline size_t record_metadata_size(const struct record_header *header)
{
    return RECORD_HEADER_BYTES + (size_t)header->table_size;
}

static inline size_t record_size(const struct record_header *header)
{
    return round_up(record_metadata_size(header) + header->column_size,
                    header->packed ? 1 : RECORD_ALIGNMENT);
}

/* Where the next header may begin in these bytes; their size if nowhere. */
size_t record_seek(struct slice bytes);

/* Packs or pads the record that fills `record`, and writes `header` into it. */
status record_reshape(struct buffer *record, struct record_header *header, bool packed);

/* ---- The table of a RECORD_BLOCKS ---- */

struct row {
    struct address address;
    struct copy copy;
    uint32_t at; /* of its slot in this record's column; less than copy.offset once rows are gone */
    struct slice pointers; /* of a delta: its base, which its address does not cover */
    struct slice key;
};

struct rows {
    struct cursor in;
    uint8_t width;
    struct copy next;
    uint32_t at;
};

void row_put(struct buffer *table, const struct row *row);

/* Stands for rows that are gone, whose slots had this many bytes. */
void row_put_skip(struct buffer *table, uint32_t size);

static inline uint64_t row_route(const struct row *row)
{
    return address_is_root(&row->address) ? route_of_key(row->key)
                                          : route_of_address(&row->address);
}

/* Whether a delta with this address can have this base. */
bool base_is_valid(const struct address *address, struct slice base);

/* Walks a table. Other kinds of record have no rows. */
struct rows rows_of(const struct record_header *header, struct slice table);
bool rows_next(struct rows *rows, struct row *row);

/* ---- The table of a RECORD_TERM ---- */

enum tail_state {
    TAIL_KEPT = 0,
    TAIL_IN_DOUBT = 1,   /* does not decode, and may have been acknowledged */
    TAIL_UNFINISHED = 2, /* in doubt too, but some component never finished writing it */
    TAIL_CUT = 3,        /* never written: it follows from a term's link passing over a synchrun */
    /* Passed over by a term that heard from too few components to cut it, or that took it for
     * unfinished. It can be read, and nothing is built on it. */
    TAIL_ORPHAN = 4,
    /* A later term linked to it while it was in doubt, and it has since been found to be
     * unfinished. It counts as in doubt until it is recorded as dead, and its loss loses nothing.
     */
    TAIL_REFUTED = 5
};

struct tail_decision {
    uint64_t position;
    uint8_t tail_state;
    bool open; /* some component was silent, so a later term looks again */
};

struct tail_decisions ARRAY_OF(struct tail_decision);

/* `witnesses` components said that they had nothing after the header's `previous`. */
void term_table_put(struct buffer *table, unsigned witnesses,
                    const struct tail_decisions *decisions);
status term_table_take(struct slice table, unsigned *witnesses, struct tail_decisions *decisions);

/* ---- The table of a RECORD_DEATHS ---- */

/* The copies of one synchrun whose offsets lie from `from` to just before `to`. */
struct range {
    uint32_t from, to;
};

struct ranges ARRAY_OF(struct range);

#define WHOLE_RANGE ((struct range){0, RECORD_MAX_COLUMN_BYTES})

/* Sorts the ranges and joins those that touch. The calls below need this form. */
void ranges_normalise(struct ranges *ranges);
bool ranges_cover(const struct ranges *ranges, uint32_t offset);
bool ranges_are_whole(const struct ranges *ranges);

/* Replaces `out` by what `ranges` has and `gone` does not. */
status ranges_subtract(const struct ranges *ranges, const struct ranges *gone, struct ranges *out);

void deaths_put(struct buffer *table, uint64_t position, const struct ranges *ranges);

/* Takes one synchrun's entry, and appends to `ranges`. */
status deaths_take(struct cursor *table, uint64_t *position, struct ranges *ranges);

/* ---- Fragments ----
 * A fragment's slot in a column is the fragment and a checksum of it and of where it belongs. */

static inline uint32_t fragment_size(const struct copy *copy, unsigned width)
{
    unsigned needed = width - copy->redundancy;
    return (copy->size + needed - 1) / needed;
}

static inline uint32_t slot_size(const struct copy *copy, unsigned width)
{
    return fragment_size(copy, width) + FRAGMENT_CHECK_BYTES;
}

/* Whether a copy that came from a disk or a peer is safe to compute with. */
bool copy_is_valid(const struct copy *copy, unsigned width);

void slot_put_checksum(uint8_t *slot, const struct copy *copy, unsigned width, unsigned component);
bool slot_is_sound(const uint8_t *slot, const struct copy *copy, unsigned width,
                   unsigned component);
