#include "snapshot/backup/earlier_snapshots.h"

#include "snapshot/history/root.h"

#include <stdlib.h>

void earlier_snapshots_close(struct earlier_snapshots *earlier)
{
    free(earlier->series.items);
    buffer_free(&earlier->marks);
}

status earlier_snapshots_next(struct earlier_snapshots *earlier)
{
    while (earlier->left) {
        earlier->snapshot = &earlier->series.items[--earlier->left];
        status code = root_read_source(earlier->store, earlier->snapshot, &earlier->marks);
        if (code != ERR_REFUSED && !root_is_unreadable(code))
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
