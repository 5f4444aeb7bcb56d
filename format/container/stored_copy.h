/* How stored things are named: a copy of a block, and a record. */
#pragma once

#include "format/block/address.h"
#include "format/container/key_prefix.h"

enum {
    ID_BYTES = 16, /* of a store, a disk or a job */
    MAX_WIDTH = 32 /* the most components that a supernode can have */
};

/* What each record's header says of its store. */
struct store_tag {
    uint8_t store_id[ID_BYTES];
    uint64_t epoch;
    uint8_t width;
};

/* One component's share of one synchrun. */
struct record_id {
    struct prefix prefix;
    uint64_t position;
    uint8_t component;
};

/* A block as it is given to be stored. */
struct sealed_block {
    struct address address;
    uint8_t redundancy;
    struct slice sealed;
    struct slice pointers; /* of a delta: its base */
    struct slice key;
    bool is_delta;
};

/* Where one stored copy of a block lies: at the same offset in every column of a synchrun, as it
 * was first written. Splits and reclaiming leave that offset as it is. */
struct copy {
    uint64_t position;
    uint32_t offset;
    uint32_t size; /* sealed, before it is cut into fragments */
    uint8_t redundancy;
    bool is_delta;
};

/* Where a class is written as one byte, this bit of it marks a delta. */
enum {
    CLASS_DELTA = 0x80
};

static inline uint8_t class_byte(uint8_t redundancy, bool is_delta)
{
    return (uint8_t)(redundancy | (is_delta ? CLASS_DELTA : 0));
}

static inline void class_take(struct cursor *in, uint8_t *redundancy, bool *is_delta)
{
    uint8_t byte = cursor_u8(in);
    *redundancy = byte & (CLASS_DELTA - 1);
    *is_delta = byte & CLASS_DELTA;
}

void copy_put(struct buffer *out, const struct copy *copy);
void copy_take(struct cursor *in, struct copy *copy);

/* The damage of a record's header or table, or of a whole record, is noted for this copy. */
struct copy copy_for_metadata(uint64_t position, unsigned width);
bool copy_is_metadata(const struct copy *copy);
