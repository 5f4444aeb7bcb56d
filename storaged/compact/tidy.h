/* What a disk does to its containers without asking any other: it drops those that the map no
 * longer wants here, splits those whose supernode has split, takes dead rows out, and joins small
 * neighbours. New containers are durable, and have been read back, before the old go. For one
 * thread. */
#pragma once

#include "storaged/chain/view.h"

struct piece {
    uint64_t id;
    struct prefix prefix;
    uint8_t component;
    bool is_torn;
    uint64_t first, last; /* positions */
    uint64_t size, waste_bytes;
};

/* Neighbouring pieces of one component, to be replaced together. */
struct chore {
    size_t first, count;
    uint64_t bytes, kept_bytes;
    unsigned waste_permille;
};

/* Starts zeroed but for `disk`. */
struct tidy {
    struct disk *disk;
    uint64_t freed_bytes; /* by rewriting, ever */
    uint64_t planned[4];  /* what the plan was made from */
    struct ARRAY_OF(struct piece) pieces;
    struct ARRAY_OF(struct chore) chores; /* the emptiest last */
};

void tidy_free(struct tidy *tidy);

/* Lists the disk's pieces anew, in the order of their chains. */
status tidy_list(struct tidy *tidy);

/* Whether appends go to it. */
bool piece_is_open(struct disk *disk, const struct piece *piece);

/* Plans anew if no chore is left and something has changed. A container is rewritten for its waste
 * alone once that is `least_permille` of it. */
status tidy_plan(struct tidy *tidy, const struct surroundings *around, unsigned least_permille);

/* Makes the next call plan anew in any case. */
void tidy_forget(struct tidy *tidy);

/* Does the next chore, and is rid of it whatever the outcome. */
status tidy_step(struct tidy *tidy, const struct surroundings *around);

/* ---- rewrite.c ---- */

struct heirs ARRAY_OF(struct prefix);

/* The supernodes under a piece's prefix that want its component on this disk. `at_home` says that
 * none is about to have it dropped. ERR_RETRY if the map is older than the piece. */
status piece_heirs(const struct piece *piece, const struct map *map, uint32_t disk,
                   struct heirs *out, bool *at_home);

status pieces_rewrite(const struct surroundings *around, struct disk *disk,
                      const struct piece *pieces, size_t count, uint64_t *freed_bytes);

/* Serves the transport's `release`. */
status piece_release(const struct surroundings *around, struct disk *disk, struct prefix prefix,
                     uint32_t term, const struct listed_container *listed);
