/* Loads one synchrun into memory from all of its components, for tail recovery, rebuilding and
 * scrubbing.
 *
 * Components take dead rows out of their records at different times. So an image has just the rows
 * that all of them still have, and its records are all laid out alike, and padded. */
#pragma once

#include "base/pool.h"
#include "cluster/search/disk_filters.h"
#include "format/container/record_filter.h"
#include "format/container/synchrun.h"

/* Each component is in `present`, `never` or `torn`, or was silent. */
struct image {
    bool from_medium; /* set by the caller, for loads that go past the page cache */
    unsigned width;
    bool has_table; /* without one, `header` and `table` mean nothing and there are no rows */
    struct record_header header;
    struct slice table;
    uint32_t present;
    uint32_t sound_metadata; /* those present whose header and table are right */
    uint32_t never;          /* its disk of that term has no such record */
    uint32_t torn;           /* its disk of that term has an unfinished one */
    uint32_t unreadable;     /* a disk that is up had the record, and cannot give it */
    uint32_t unanswered;     /* not present, and a disk that may have it gave no answer */
    struct buffer records[MAX_WIDTH];
    struct buffer metadata, spare;
};

/* `image` starts zeroed, and may be loaded again. A record can lie on several disks. Where damage
 * keeps a block from decoding, a sound copy from another disk is taken, and is left out of
 * `sound_metadata`. */
status image_load(struct image *image, struct filters *filters, struct transport *transport,
                  struct coordinator *coordinator, struct pool *pool,
                  const Pb__Supernode *supernode, uint64_t position);
void image_free(struct image *image);

/* Takes the rows in these ranges out. */
status image_drop(struct image *image, const struct ranges *dead);

static inline struct rows image_rows(const struct image *image)
{
    return image->has_table ? rows_of(&image->header, image->table) : (struct rows){0};
}

/* Points `slots` at a row's slot in each record present, and returns those that are sound. */
uint32_t image_slots(const struct image *image, const struct row *row, uint8_t *slots[MAX_WIDTH]);

/* Makes the deceptive ones among these fragments fail their checksums. */
void image_distrust(struct image *image, const struct damages *damages);

/* If every block decodes, makes the `wanted` records whole and sets `rebuilt` to those it changed.
 */
status image_rebuild(struct image *image, uint32_t wanted, bool *decodes, uint32_t *rebuilt);
