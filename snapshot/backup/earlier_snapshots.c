#include "snapshot/backup/earlier_snapshots.h"

#include "snapshot/history/root.h"

#include <stdlib.h>

enum {
    /* The newest is nearly always the one that is wanted. After it, each batch is larger. */
    AHEAD_GROWTH = 32,
    MAX_AHEAD_ROOTS = 1024,
    MAX_AHEAD_BYTES = 4 << 20
};

static void drop_ahead(struct earlier_snapshots *earlier)
{
    for (size_t i = 0; i < earlier->ahead.count; i++)
        block_copy_free(&earlier->ahead.items[i].block);
    earlier->ahead.count = earlier->next_ahead = earlier->ahead_bytes = 0;
}

void earlier_snapshots_close(struct earlier_snapshots *earlier)
{
    drop_ahead(earlier);
    free(earlier->ahead.items);
    free(earlier->series.items);
    buffer_free(&earlier->marks);
}

static status keep_root(void *context, size_t index, struct fetched_root *root)
{
    (void)index;
    struct earlier_snapshots *earlier = context;
    TRY(ARRAY_PUSH(&earlier->ahead, *root));
    earlier->ahead_bytes += root->block.data.size;
    root->block = (struct block_copy){0};
    return earlier->ahead_bytes < MAX_AHEAD_BYTES ? OK : ERR_FULL;
}

static status read_ahead(struct earlier_snapshots *earlier)
{
    size_t count = MIN(MAX(earlier->ahead.count * AHEAD_GROWTH, 1), MAX_AHEAD_ROOTS);
    struct snapshot_list wanted = {0};
    status code = OK;
    drop_ahead(earlier);
    for (size_t i = earlier->left; code == OK && i && wanted.count < count;)
        code = ARRAY_PUSH(&wanted, earlier->series.items[--i]);
    if (code == OK)
        code = roots_fetch(earlier->store, wanted.items, wanted.count, keep_root, earlier);
    free(wanted.items);
    return earlier->ahead_bytes >= MAX_AHEAD_BYTES ? OK : code;
}

status earlier_snapshots_next(struct earlier_snapshots *earlier)
{
    while (earlier->left) {
        if (earlier->next_ahead == earlier->ahead.count)
            TRY(read_ahead(earlier));
        const struct fetched_root *root = &earlier->ahead.items[earlier->next_ahead++];
        earlier->snapshot = &earlier->series.items[--earlier->left];
        status code = root_decode(earlier->store, root, earlier->snapshot,
                                  (struct root_outputs){.marks = &earlier->marks});
        /* A write key is shown nothing of a placeholder, or of a root of format 1. */
        if (code == OK ? root->block.data.size > 0 : !root_is_unreadable(code))
            return code;
    }
    earlier->snapshot = NULL;
    return OK;
}

status earlier_snapshots_open(struct earlier_snapshots *earlier,
                              const struct snapshot_writer *writer, uint64_t until_ns)
{
    *earlier = (struct earlier_snapshots){.store = writer->store};
    TRY(root_list(writer->store, writer->snapshot.name, &earlier->series));
    earlier->left = earlier->series.count;
    while (earlier->left > 1 && earlier->series.items[earlier->left - 1].order > until_ns)
        earlier->left--;
    return earlier_snapshots_next(earlier);
}
