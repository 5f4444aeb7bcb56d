#include "format/block/workbench.h"

#include <stdlib.h>

static void workbench_free(struct workbench *bench)
{
    if (!bench)
        return;
    hasher_free(bench->hasher);
    packer_free(bench->packer);
    buffer_free(&bench->space);
    free(bench);
}

void workshop_free(struct workshop *shop)
{
    for (struct workbench *bench; (bench = stash_take(&shop->benches));)
        workbench_free(bench);
}

status workbench_take(struct workshop *shop, struct workbench **out)
{
    if ((*out = stash_take(&shop->benches)))
        return OK;
    struct workbench *bench = calloc(1, sizeof *bench);
    if (!bench)
        return error_memory();
    status code = hasher_new(shop->hash, shop->secret, &bench->hasher);
    if (code == OK)
        code = packer_new(&bench->packer);
    if (code != OK) {
        workbench_free(bench);
        return code;
    }
    *out = bench;
    return OK;
}

void workbench_give(struct workshop *shop, struct workbench *bench)
{
    workbench_free(stash_give(&shop->benches, bench, STASH_SLOTS));
}

status workbench_unpack(struct workbench *bench, const struct packed *packed, struct buffer *space,
                        struct slice *data)
{
    size_t room;
    TRY(packed_space(packed, &room));
    buffer_clear(space);
    if (!buffer_reserve(space, room))
        return error_memory();
    return packer_unpack(bench->packer, packed, space->data, data);
}

status workbench_open(struct workbench *bench, const struct packed *packed, struct block *block,
                      const struct address *address)
{
    TRY(workbench_unpack(bench, packed, &bench->space, &block->data));
    return hasher_verify(bench->hasher, block, address);
}
