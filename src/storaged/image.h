/* One synchrun in memory, as all of its components have it: for ruling on it, and for scrubbing. */
#pragma once

#include "base/pool.h"
#include "overlay/coordinator.h"
#include "storaged/synchrun.h"

/* Each component is in `present`, `never` or `torn`, or was silent. */
struct image {
    unsigned width;
    bool has_table; /* without one, `header` and `table` mean nothing and there are no rows */
    struct record_header header;
    struct slice table;
    uint32_t present;
    uint32_t sound_heads; /* those present whose header and table are right */
    uint32_t never;       /* its disk of that term has no such record */
    uint32_t torn;        /* its disk of that term has an unfinished one */
    uint32_t unreadable;  /* its disk of that term is up and had the record, and cannot give it */
    struct buffer records[MAX_WIDTH];
};

/* `image` starts zeroed, and may be loaded again. */
status image_load(struct image *image, struct transport *transport, struct coordinator *coordinator,
                  struct pool *pool, const Pb__Supernode *supernode, uint64_t position);
void image_free(struct image *image);

static inline struct rows image_rows(const struct image *image)
{
    return image->has_table ? rows_of(&image->header, image->table) : (struct rows){0};
}

/* Points `slots` at a copy's slot in each record present, and returns those that are sound. */
uint32_t image_slots(const struct image *image, const struct copy *copy, uint8_t *slots[MAX_WIDTH]);

/* If every block decodes, makes all the records whole and sets `mended` to those it changed. */
status image_mend(struct image *image, bool *decodes, uint32_t *mended);
