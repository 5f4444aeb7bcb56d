#include "snapshot/cache/file_bases.h"

#include "snapshot/format/content.h"
#include "snapshot/os/posix.h"

#include <stdlib.h>

struct file_bases {
    struct base_finder finder;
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
    TRY(buffer_set(&old->list, record->leaves.list));
    old->leaves.list = buffer_slice(&old->list);
    return OK;
}

void old_file_close(struct old_file *old)
{
    buffer_free(&old->list);
}

bool old_file_first_leaf(const struct old_file *old, sherd_address *address)
{
    struct cursor in = cursor_over(old->leaves.list);
    struct leaf_hashes hashes;
    *address = old->content.address;
    return content_is_in_one_leaf(&old->content) || (in.left && leaf_take(&in, &hashes, address));
}

static void drop_cut(struct file_bases *bases)
{
    while (bases->count)
        draft_release(bases->cut[--bases->count].draft);
}

static status write_leaf(struct file_bases *bases, struct cut_leaf leaf)
{
    buffer_clear(&bases->scratch);
    leaf_hashes_put(&bases->scratch, leaf.hashes);
    TRY(buffer_status(&bases->scratch));
    return cache_writer_add(&bases->list, buffer_slice(&bases->scratch), leaf.draft, true);
}

static status go_apart(struct file_bases *bases)
{
    bases->apart = true;
    cache_lists_write(bases->lists, bases->path, &bases->list);
    for (size_t i = 0; i < bases->count; i++)
        TRY(write_leaf(bases, bases->cut[i]));
    drop_cut(bases);
    return OK;
}

static status find_base(struct base_finder *finder, struct slice leaf, struct draft *draft,
                        const sherd_address **base)
{
    struct file_bases *bases = CONTAINER_OF(finder, struct file_bases, finder);
    struct leaf_hashes hashes = leaf_hashes_of(spool_chunker(bases->spool), leaf);
    *base = leaf_matcher_find(bases->matcher, hashes);
    if (bases->count == CACHE_MAX_LEAVES)
        TRY(go_apart(bases));
    if (bases->apart)
        return write_leaf(bases, (struct cut_leaf){hashes, draft});
    bases->cut[bases->count++] = (struct cut_leaf){hashes, draft_hold(draft)};
    return OK;
}

status file_bases_new(struct snapshot_writer *writer, struct cache *cache, struct file_bases **out)
{
    struct file_bases *bases = *out = calloc(1, sizeof *bases);
    if (!bases)
        return error_memory();
    bases->finder.find_base = find_base;
    bases->spool = writer->spool;
    bases->lists = cache_side_lists(cache);
    bases->old_list.fd = bases->list.file.fd = bases->last_list.file.fd = -1;
    bases->matcher = leaf_matcher_new();
    return bases->matcher ? OK : error_memory();
}

void file_bases_free(struct file_bases *bases)
{
    if (!bases)
        return;
    cache_writer_close(&bases->last_list);
    cache_writer_close(&bases->list);
    drop_cut(bases);
    leaf_matcher_free(bases->matcher);
    buffer_free(&bases->scratch);
    buffer_free(&bases->lone_leaf);
    free(bases);
}

void file_bases_finish(struct file_bases *bases)
{
    cache_lists_finish(bases->lists, &bases->last_list);
    cache_lists_finish(bases->lists, &bases->list);
}

void file_bases_select(struct file_bases *bases, struct slice path, const struct old_file *old)
{
    if (bases->apart) {
        cache_lists_finish(bases->lists, &bases->last_list);
        bases->last_list = bases->list;
        bases->list = (struct cache_writer){.file.fd = -1};
        bases->apart = false;
    }
    drop_cut(bases);
    bases->path = path;
    bases->old = old;
}

status file_bases_begin(struct file_bases *bases)
{
    const struct old_file *old = bases->old;
    struct slice list = old->leaves.list;
    drop_cut(bases);
    cache_writer_close(&bases->list);
    bases->apart = false;
    if (content_is_in_one_leaf(&old->content)) {
        buffer_clear(&bases->lone_leaf);
        leaf_hashes_put(&bases->lone_leaf,
                        (struct leaf_hashes){.size = (uint32_t)old->content.size});
        buffer_put_address(&bases->lone_leaf, &old->content.address);
        TRY(buffer_status(&bases->lone_leaf));
        list = buffer_slice(&bases->lone_leaf);
    }
    if (old->leaves.apart)
        cache_lists_read(bases->lists, bases->path, &bases->old_list);
    leaf_matcher_start(bases->matcher, list, bases->old_list);
    spool_set_base_finder(bases->spool, &bases->finder);
    return OK;
}

void file_bases_end(struct file_bases *bases)
{
    spool_set_base_finder(bases->spool, NULL);
    posix_close(bases->old_list.fd);
    bases->old_list.fd = -1;
}

struct cached_leaves file_bases_leaves(const struct file_bases *bases)
{
    return (struct cached_leaves){.apart = bases->apart, .count = bases->count, .cut = bases->cut};
}
