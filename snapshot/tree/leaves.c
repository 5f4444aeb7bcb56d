/* Goes through the leaves of a snapshot in batches, either to find the files that have lost data or
 * to pass the addresses to a visitor. */
#include "snapshot/tree/browse.h"

#include "snapshot/format/path.h"
#include "snapshot/history/root_batch.h"
#include "snapshot/tree/walk.h"

#include <stdlib.h>

enum {
    BATCH_LEAVES = 4096,
    BATCH_PATH_BYTES = 1 << 20
};

/* The file that a leaf in the batch belongs to. */
struct owner {
    uint64_t file; /* counts from 1 */
    size_t path_offset;
};

struct leaf_search {
    struct walk walk;
    struct index_cursor leaves;
    sherd_batch *batch;
    struct ARRAY_OF(struct owner) owners;
    struct buffer paths;
    uint64_t file, last_reported;
    sherd_address last_leaf;
    leaves_visit visit; /* NULL: the store is asked whether they are lost */
    void *context;
};

static void report(struct leaf_search *search, uint64_t file, const char *path)
{
    if (file != search->last_reported)
        reporter_problem(search->walk.reporter, PROBLEM_LOST, path);
    search->last_reported = file;
}

static status check_batch(struct leaf_search *search)
{
    if (search->owners.count)
        TRY(search->visit ? search->visit(search->context, search->batch)
                          : (status)sherd_check(search->walk.fetcher.store, search->batch));
    for (size_t i = 0; !search->visit && i < search->owners.count; i++) {
        const struct owner *owner = &search->owners.items[i];
        status code = block_status(search->batch, i);
        if (code == ERR_CORRUPT)
            report(search, owner->file, (const char *)search->paths.data + owner->path_offset);
        else
            TRY(code);
    }
    search->owners.count = 0;
    buffer_clear(&search->paths);
    TRY(reporter_advance(search->walk.reporter, 0, 0));
    return batch_renew(&search->batch);
}

static status add_leaf(struct leaf_search *search, const sherd_address *address)
{
    /* Small files that follow each other share a leaf. */
    if (search->visit && same_address(address, &search->last_leaf))
        return OK;
    search->last_leaf = *address;
    struct owner owner = {search->file, search->paths.size};
    size_t count = search->owners.count;
    if (count && search->owners.items[count - 1].file == search->file)
        owner = search->owners.items[count - 1];
    else
        buffer_put(&search->paths, search->walk.path.data, search->walk.path.size + 1);
    TRY(buffer_status(&search->paths));
    TRY(ARRAY_PUSH(&search->owners, owner));
    TRY(sherd_batch_add_address(search->batch, address));
    bool full = search->owners.count == BATCH_LEAVES || search->paths.size >= BATCH_PATH_BYTES;
    return full ? check_batch(search) : OK;
}

static status add_file(struct leaf_search *search)
{
    search->file++;
    index_cursor_open(&search->leaves, &search->walk.fetcher, &search->walk.entry->content);
    search->leaves.reads_ahead = true;
    sherd_address side = {0};
    for (;;) {
        struct stream_span span;
        status code = index_cursor_next(&search->leaves, &span);
        if (code == ERR_CORRUPT) {
            TRY(check_batch(search));
            error_set("an index block cannot be rebuilt");
            report(search, search->file, path_text(&search->walk.path));
            return OK;
        }
        if (code != OK || span.size == 0)
            return code;
        if (!span.hole)
            TRY(add_leaf(search, &span.address));
        if (span.headers.header_bytes && !same_address(&span.headers.side, &side)) {
            side = span.headers.side;
            TRY(add_leaf(search, &side));
        }
    }
}

static status search_tree(struct leaf_search *search, const char *path)
{
    struct walk *walk = &search->walk;
    TRY(batch_renew(&search->batch));
    TRY(walk_find(walk, path));
    size_t outside = walk->depth;
    walk_read_ahead(walk, AHEAD_FILE_INDEXES, NULL);
    TRY(walk->entry->type == ENTRY_FOLDER ? walk_enter(walk) : add_file(search));
    while (walk->depth > outside) {
        TRY(walk_next(walk));
        if (walk->step != STEP_ENTRY)
            continue;
        if (walk->entry->type == ENTRY_FOLDER) {
            TRY(walk_enter(walk));
        } else {
            TRY(add_file(search));
            TRY(reporter_advance(walk->reporter, walk->entry->content.size, 1));
        }
    }
    return check_batch(search);
}

static void search_close(struct leaf_search *search)
{
    index_cursor_close(&search->leaves);
    walk_close(&search->walk);
    sherd_batch_free(search->batch);
    free(search->owners.items);
    buffer_free(&search->paths);
}

/* A write key may not read the paths, so the store's word stands for the whole snapshot. */
static status check_unread(sherd_store *store, struct snapshot snapshot, struct reporter *reporter)
{
    TRY(snapshots_check(store, &(struct snapshot_list){&snapshot, 1, 1}, false));
    error_set("some of its data cannot be rebuilt; a read key can tell which files");
    if (snapshot.has_lost_data)
        reporter_problem(reporter, PROBLEM_LOST, ".");
    return OK;
}

status snapshot_find_lost(sherd_store *store, const struct snapshot *snapshot,
                          const struct observer *observer, uint64_t *lost)
{
    struct reporter reporter = reporter_for(observer);
    reporter.progress.total_bytes = snapshot->bytes;
    struct leaf_search search = {0};
    status code = walk_open(&search.walk, store, snapshot, &reporter);
    if (code == ERR_CORRUPT) {
        reporter_problem(&reporter, PROBLEM_LOST, ".");
        code = OK;
    } else if (code == ERR_REFUSED) {
        code = check_unread(store, *snapshot, &reporter);
    } else if (code == OK) {
        code = search_tree(&search, NULL);
    }
    search_close(&search);
    *lost = reporter.lost;
    return code;
}

status snapshot_leaves(sherd_store *store, const struct snapshot *snapshot, const char *path,
                       const struct observer *observer, leaves_visit visit, void *context)
{
    struct reporter reporter = reporter_for(observer);
    struct leaf_search search = {.visit = visit, .context = context};
    status code = walk_open(&search.walk, store, snapshot, &reporter);
    if (code == OK)
        code = search_tree(&search, path);
    search_close(&search);
    return code;
}
