#include "drivers/fs/delta_bases.h"

/* Looks up the middle of the leaf, since a change can move a cut. A base is only a hint, so content
 * that cannot be read is skipped. */
static status find_base(struct base_finder *finder, struct slice leaf, struct draft *draft,
                        const sherd_address **base)
{
    (void)draft;
    struct delta_bases *delta_bases = CONTAINER_OF(finder, struct delta_bases, finder);
    uint64_t start = delta_bases->writer->cut_offset, middle = start + leaf.size / 2;
    bool is_former = middle >= delta_bases->kept_bytes && start < delta_bases->former.content.size;
    struct index_cursor *old = is_former ? &delta_bases->former : &delta_bases->content;
    if (start >= old->content.size)
        return OK;
    index_cursor_seek(old, MIN(middle, old->content.size - 1));
    if (index_cursor_next(old, &delta_bases->span) != OK)
        index_cursor_close(old);
    else if (!delta_bases->span.hole)
        *base = &delta_bases->span.address;
    return OK;
}

void delta_bases_open(struct delta_bases *delta_bases, struct fetcher *fetcher,
                      const struct fs_node *file, const struct stream_writer *writer)
{
    *delta_bases = (struct delta_bases){
        .finder.find_base = find_base, .writer = writer, .kept_bytes = file->kept_bytes};
    index_cursor_open(&delta_bases->content, fetcher, &file->entry.content);
    index_cursor_open(&delta_bases->former, fetcher, &file->former);
}

void delta_bases_close(struct delta_bases *delta_bases)
{
    index_cursor_close(&delta_bases->content);
    index_cursor_close(&delta_bases->former);
}
