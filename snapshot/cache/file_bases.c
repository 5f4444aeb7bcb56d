#include "snapshot/cache/file_bases.h"

#include "snapshot/format/content.h"
#include "snapshot/os/posix.h"

#include <stdlib.h>

struct file_bases {
    struct guide guide;
    struct spool *spool;
    struct cache_lists *lists;
    struct slice path;
    struct buffer scratch;

    const struct old_file *old;
    struct buffer lone_leaf;
    struct cache_file old_list;
    struct leaf_matcher *matcher;

    /* The new leaves are in `cut`, until there are too many and they go `apart`, into `list`. */
    size_t count;
    struct cut_leaf cut[CACHE_MAX_LEAVES];
    bool apart;
    struct cache_writer list;
    /* The list before, left open so that nothing waits for its last addresses. */
    struct cache_writer last_list;
};

status old_file_copy(struct old_file *old, const struct cache_record *record)
{
    old->content = record->entry.content;
    old->pack_bytes = record->pack_bytes;
    old->leaves = record->leaves;
    buffer_clear(&old->list);
    buffer_put(&old->list, record->leaves.list.data, record->leaves.list.size);
    old->leaves.list = buffer_slice(&old->list);
    return buffer_status(&old->list);
}

void old_file_close(struct old_file *old)
{
    buffer_free(&old->list);
}

bool old_file_first_leaf(const struct old_file *old, sherd_address *address)
{
    struct cursor in = cursor_over(old->leaves.list);
    struct leaf_marks marks;
    *address = old->content.address;
    return content_is_in_one_leaf(&old->content) || (in.left && leaf_take(&in, &marks, address));
}

static void drop_cut(struct file_bases *guide)
{
    while (guide->count)
        draft_release(guide->cut[--guide->count].draft);
}

static status write_leaf(struct file_bases *guide, struct cut_leaf leaf)
{
    buffer_clear(&guide->scratch);
    leaf_marks_put(&guide->scratch, leaf.marks);
    TRY(buffer_status(&guide->scratch));
    return cache_writer_add(&guide->list, buffer_slice(&guide->scratch), leaf.draft, true);
}

static status go_apart(struct file_bases *guide)
{
    guide->apart = true;
    cache_lists_write(guide->lists, guide->path, &guide->list);
    for (size_t i = 0; i < guide->count; i++)
        TRY(write_leaf(guide, guide->cut[i]));
    drop_cut(guide);
    return OK;
}

static status place(struct guide *base_finder, struct slice leaf, struct draft *draft,
                    const sherd_address **base)
{
    struct file_bases *guide = CONTAINER_OF(base_finder, struct file_bases, guide);
    struct leaf_marks marks = leaf_marks_of(spool_chunker(guide->spool), leaf);
    *base = leaf_matcher_find(guide->matcher, marks);
    if (guide->count == CACHE_MAX_LEAVES)
        TRY(go_apart(guide));
    if (guide->apart)
        return write_leaf(guide, (struct cut_leaf){marks, draft});
    guide->cut[guide->count++] = (struct cut_leaf){marks, draft_hold(draft)};
    return OK;
}

status file_bases_new(struct snapshot_writer *session, struct cache *cache, struct file_bases **out)
{
    struct file_bases *guide = calloc(1, sizeof *guide);
    if (guide)
        guide->matcher = leaf_matcher_new();
    if (!guide || !guide->matcher) {
        free(guide);
        return error_memory();
    }
    guide->guide.place = place;
    guide->spool = session->spool;
    guide->lists = cache_side_lists(cache);
    guide->old_list.fd = guide->list.file.fd = guide->last_list.file.fd = -1;
    *out = guide;
    return OK;
}

void file_bases_free(struct file_bases *guide)
{
    if (!guide)
        return;
    cache_writer_close(&guide->last_list);
    cache_writer_close(&guide->list);
    drop_cut(guide);
    leaf_matcher_free(guide->matcher);
    buffer_free(&guide->scratch);
    buffer_free(&guide->lone_leaf);
    free(guide);
}

void file_bases_finish(struct file_bases *guide)
{
    cache_lists_finish(guide->lists, &guide->last_list);
    cache_lists_finish(guide->lists, &guide->list);
}

void file_bases_aim(struct file_bases *guide, struct slice path, const struct old_file *old)
{
    if (guide->apart) {
        cache_lists_finish(guide->lists, &guide->last_list);
        guide->last_list = guide->list;
        guide->list = (struct cache_writer){.file.fd = -1};
        guide->apart = false;
    }
    drop_cut(guide);
    guide->path = path;
    guide->old = old;
}

status file_bases_begin(struct file_bases *guide)
{
    const struct old_file *old = guide->old;
    struct slice list = old->leaves.list;
    drop_cut(guide);
    cache_writer_close(&guide->list);
    guide->apart = false;
    if (content_is_in_one_leaf(&old->content)) {
        const sherd_address *address = &old->content.address;
        buffer_clear(&guide->lone_leaf);
        leaf_marks_put(&guide->lone_leaf, (struct leaf_marks){.size = (uint32_t)old->content.size});
        buffer_put_sized(&guide->lone_leaf, address, sherd_address_size(address));
        TRY(buffer_status(&guide->lone_leaf));
        list = buffer_slice(&guide->lone_leaf);
    }
    if (old->leaves.apart)
        cache_lists_read(guide->lists, guide->path, &guide->old_list);
    leaf_matcher_start(guide->matcher, list, guide->old_list);
    spool_set_base_finder(guide->spool, &guide->guide);
    return OK;
}

void file_bases_end(struct file_bases *guide)
{
    spool_set_base_finder(guide->spool, NULL);
    posix_close(guide->old_list.fd);
    guide->old_list.fd = -1;
}

struct cached_leaves file_bases_leaves(const struct file_bases *guide)
{
    return (struct cached_leaves){.apart = guide->apart, .count = guide->count, .cut = guide->cut};
}
