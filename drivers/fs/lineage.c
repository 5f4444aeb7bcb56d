#include "drivers/fs/lineage.h"

/* Goes by the leaf's middle, since a change can move a cut. A base is only a hint, so content that
 * cannot be read is passed over. */
static status place(struct guide *guide, struct slice leaf, struct draft *draft,
                    const sherd_address **base)
{
    (void)draft;
    struct lineage *lineage = CONTAINER_OF(guide, struct lineage, guide);
    uint64_t start = lineage->writer->cut_offset, middle = start + leaf.size / 2;
    bool is_former = middle >= lineage->kept_bytes && start < lineage->former.content.size;
    struct index_cursor *old = is_former ? &lineage->former : &lineage->content;
    if (start >= old->content.size)
        return OK;
    index_cursor_seek(old, MIN(middle, old->content.size - 1));
    if (index_cursor_next(old, &lineage->span) != OK)
        index_cursor_close(old);
    else if (!lineage->span.hole)
        *base = &lineage->span.address;
    return OK;
}

void lineage_open(struct lineage *lineage, struct fetcher *fetcher, const struct node *file,
                  const struct stream_writer *writer)
{
    *lineage =
        (struct lineage){.guide.place = place, .writer = writer, .kept_bytes = file->kept_bytes};
    index_cursor_open(&lineage->content, fetcher, &file->entry.content);
    index_cursor_open(&lineage->former, fetcher, &file->former);
}

void lineage_close(struct lineage *lineage)
{
    index_cursor_close(&lineage->content);
    index_cursor_close(&lineage->former);
}
