#include "snapshot/format/content.h"

bool content_is_identical(const struct content *a, const struct content *b)
{
    return a->form == b->form && a->size == b->size && a->pack_offset == b->pack_offset &&
           (a->form == CONTENT_NONE || same_address(&a->address, &b->address));
}

static status read_small_file(struct fetcher *fetcher, const struct content *content,
                              struct last_block *leaf, struct slice *bytes)
{
    TRY(fetcher_read_cached(fetcher, &content->address, leaf, bytes));
    if (content->pack_offset + content->size > bytes->size)
        return format_malformed(FORMAT_ENTRIES);
    *bytes = (struct slice){bytes->data + content->pack_offset, content->size};
    return OK;
}

status content_compare_packed(struct fetcher *fetcher, const struct content *a,
                              struct last_block *a_leaf, const struct content *b,
                              struct last_block *b_leaf, bool *same)
{
    *same = false;
    if (a->size != b->size || !content_is_in_one_leaf(a) || !content_is_in_one_leaf(b) ||
        (a->form == CONTENT_BLOCK && b->form == CONTENT_BLOCK))
        return OK;
    struct slice a_bytes, b_bytes;
    TRY(read_small_file(fetcher, a, a_leaf, &a_bytes));
    TRY(read_small_file(fetcher, b, b_leaf, &b_bytes));
    *same = slice_compare(a_bytes, b_bytes) == 0;
    return OK;
}
