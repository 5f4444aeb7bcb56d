/* What one thread needs to hash and compress, and a shop that lends such benches to many. */
#pragma once

#include "base/stash.h"
#include "format/block/address.h"
#include "format/block/pack.h"

struct workbench {
    struct hasher *hasher;
    struct packer *packer;
    struct buffer space;
};

/* Set the first two members, and zero the last. */
struct workshop {
    enum hash_kind hash;
    const uint8_t *secret;
    struct stash benches;
};

void workshop_free(struct workshop *shop);

status workbench_take(struct workshop *shop, struct workbench **out);

/* Takes NULL. */
void workbench_give(struct workshop *shop, struct workbench *bench);

/* `data` lasts until `space` is used again. */
status workbench_unpack(struct workbench *bench, const struct packed *packed, struct buffer *space,
                        struct slice *data);

/* Sets block->data, which lasts until the bench's space is used again. ERR_CORRUPT unless the block
 * then has this address. */
status workbench_open(struct workbench *bench, const struct packed *packed, struct block *block,
                      const struct address *address);
