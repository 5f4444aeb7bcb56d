/* Erasure-codes a batch of blocks, a synchrun, into one record for each component, and joins
 * fragments back into a block. No I/O is done here. */
#pragma once

#include "ec/ec.h"
#include "format/container/record.h"

/* Starts zeroed, and keeps its memory from one synchrun to the next. */
struct synchrun {
    struct record_header header; /* component 0's */
    bool is_own; /* it holds one of the store's own roots, which a full store takes too */
    struct buffer table;
    struct buffer records;
};

void synchrun_free(struct synchrun *synchrun);

/* What a block takes on all the disks together, padding aside. */
size_t synchrun_cost(const struct sealed_block *block, unsigned width);

/* Empties the synchrun and names it. The table of a record without blocks is then the caller's to
 * fill. */
void synchrun_begin(struct synchrun *synchrun, struct store_tag store, struct prefix prefix,
                    enum record_kind kind, uint64_t previous, uint64_t position);

/* Builds the records. Adjacent blocks of one class are coded together. */
status synchrun_encode(struct synchrun *synchrun, const struct sealed_block *const *blocks,
                       size_t count);

struct slice synchrun_record(const struct synchrun *synchrun, unsigned component);

/* The room that fragments_join needs: the copy's size, rounded up to whole fragments. */
size_t fragments_joined_size(const struct copy *copy, unsigned width);

/* Rebuilds a sealed block from the fragments in `have`, of which there must be enough. */
void fragments_join(struct ec_plan *plan, const struct copy *copy, unsigned width, uint32_t have,
                    uint8_t *const fragments[], uint8_t *out);

/* Appends the packed record that stands for a synchrun of which all is dead. */
status stub_put(struct buffer *out, struct store_tag store, struct record_id id, uint64_t previous);
