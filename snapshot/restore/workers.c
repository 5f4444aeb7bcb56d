#include "snapshot/restore/workers.h"

#include "base/pool.h"
#include "snapshot/format/entry_codec.h"
#include "snapshot/format/format.h"
#include "snapshot/restore/create_entry.h"
#include "snapshot/restore/target_folder.h"

#include <stdlib.h>

enum {
    UNIT_BYTES = 1 << 20,
    UNIT_ENTRIES = 512,
    UNIT_FOLDERS = 24,
    UNIT_LEAVES = 100,
    POSTPONED_BYTES = 4 << 20,
    /* Threads beyond one for each core, to cover waits for a disk or a proxy. */
    SPARE_THREADS = 2,
    MAX_THREADS = 12,
    STREAM_BATCHES = 2,
    LARGE_FILE_BYTES = 8 << 20
};

struct restore_items ARRAY_OF(struct restore_item);

struct work_unit {
    struct task task;
    struct restore_workers *workers;
    struct work_unit *next_idle;
    struct entry_creator creator;
    sherd_batch *batch;  /* the top block of each file */
    sherd_batch *leaves; /* of the files that have a few */
    uint64_t bytes;
    size_t count, folder_count;
    bool has_large_file;
    struct restore_item unit_items[UNIT_ENTRIES];
};

struct restore_workers {
    struct target *target;
    sherd_store *store;
    struct pool *pool;
    struct target_links *links;
    struct publisher *publisher;
    struct work_unit *filling;

    /* The threads beyond these are for a long link. They leave large files alone, which keep the
     * link busy by reading ahead, and take memory for that. */
    size_t usual_threads;

    struct monitor *monitor; /* guards the next seven */
    struct work_unit *idle;
    size_t busy, busy_with_large_files;
    size_t writing;        /* units whose entries are being created */
    bool is_short_of_room; /* so only one unit writes at a time */
    struct restore_items postponed;
    size_t postponed_bytes;

    size_t unit_count;
    struct work_unit units[];
};

static void restore_items_clear(struct restore_item *placements, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        target_release(placements[i].folder);
        free(placements[i].entry);
    }
}

static void unit_clear(struct work_unit *unit)
{
    restore_items_clear(unit->unit_items, unit->count);
    unit->bytes = unit->count = unit->folder_count = 0;
    if (unit->batch)
        sherd_batch_clear(unit->batch);
    if (unit->leaves)
        sherd_batch_clear(unit->leaves);
}

/* Takes the folder and the entry over. */
static status postpone(struct restore_workers *workers, struct restore_item *item)
{
    const struct entry *entry = item->entry;
    monitor_lock(workers->monitor);
    status code = ARRAY_PUSH(&workers->postponed, *item);
    workers->postponed_bytes +=
        sizeof *entry + entry->name.size + entry->xattrs.size + entry->first_path.size;
    monitor_unlock(workers->monitor);
    if (code == OK)
        *item = (struct restore_item){0};
    return code;
}

static void begin_writing(struct restore_workers *workers)
{
    monitor_lock(workers->monitor);
    while (workers->is_short_of_room && workers->writing)
        monitor_wait(workers->monitor);
    workers->writing++;
    monitor_unlock(workers->monitor);
}

static void end_writing(struct restore_workers *workers, bool is_short_of_room)
{
    monitor_lock(workers->monitor);
    workers->writing--;
    workers->is_short_of_room |= is_short_of_room;
    monitor_wake_all(workers->monitor);
    monitor_unlock(workers->monitor);
}

/* A full disk may only be full of old files that wait to be replaced, and of what other threads are
 * writing. It counts once neither is left. */
static status place(struct work_unit *unit, struct restore_item *item)
{
    struct restore_workers *workers = unit->workers;
    bool postponed;
    status code = create_entry(&unit->creator, item, unit->batch, &postponed);
    if (code == ERR_FULL) {
        end_writing(workers, true);
        begin_writing(workers);
        publisher_flush(workers->publisher);
        TRY(target_status(workers->target));
        code = create_entry(&unit->creator, item, unit->batch, &postponed);
    }
    return code == OK && postponed ? postpone(workers, item) : code;
}

/* Reads the leaves of all the unit's middling files at once. Each would take a round trip. */
static status read_leaves(struct work_unit *unit)
{
    for (size_t i = 0; i < unit->count; i++) {
        const struct restore_item *item = &unit->unit_items[i];
        const struct content *content = &item->entry->content;
        size_t count;
        if (content->form != CONTENT_INDEX || content->size >= UNIT_BYTES || item->entry->linked)
            continue;
        const sherd_address *leaves = sherd_batch_pointers(unit->batch, item->leaf, &count);
        for (size_t p = 0; p < count && sherd_batch_count(unit->leaves) < UNIT_LEAVES; p++)
            if (!batch_find(unit->leaves, &leaves[p], &(size_t){0}))
                TRY(sherd_batch_add_address(unit->leaves, &leaves[p]));
    }
    return sherd_batch_count(unit->leaves) ? sherd_read(unit->workers->store, unit->leaves) : OK;
}

static status unit_place(struct work_unit *unit)
{
    struct restore_workers *workers = unit->workers;
    TRY(target_status(workers->target));
    if (sherd_batch_count(unit->batch))
        TRY(sherd_read(workers->store, unit->batch));
    TRY(read_leaves(unit));
    begin_writing(workers);
    status code = OK;
    for (size_t i = 0; code == OK && i < unit->count; i++)
        code = place(unit, &unit->unit_items[i]);
    end_writing(workers, false);
    return code;
}

static void unit_run(struct task *task)
{
    struct work_unit *unit = CONTAINER_OF(task, struct work_unit, task);
    struct restore_workers *workers = unit->workers;
    target_fail(workers->target, unit_place(unit));
    unit_clear(unit);
    if (unit->has_large_file && workers->unit_count > workers->usual_threads + 1)
        stream_reader_shrink(unit->creator.reader);

    monitor_lock(workers->monitor);
    workers->busy_with_large_files -= unit->has_large_file;
    unit->has_large_file = false;
    unit->next_idle = workers->idle;
    workers->idle = unit;
    workers->busy--;
    monitor_wake_all(workers->monitor);
    monitor_unlock(workers->monitor);
}

status workers_new(struct target *target, sherd_store *store, struct restore_workers **out)
{
    const struct env *env = target->env;
    unsigned usual = MIN(env_cores(env) + SPARE_THREADS, MAX_THREADS);
    unsigned threads =
        usual + (unsigned)MIN(sherd_store_extra_batches(store), target->open_files / 4);
    struct restore_workers *workers = *out =
        calloc(1, sizeof *workers + (threads + 1) * sizeof(struct work_unit));
    if (!workers)
        return error_memory();
    workers->target = target;
    workers->store = store;
    workers->usual_threads = usual;
    workers->unit_count = threads + 1;
    workers->monitor = monitor_new(env);
    if (!workers->monitor)
        return error_memory();
    TRY(target_links_new(env, &workers->links));
    TRY(publisher_new(workers->target, &workers->publisher));
    for (size_t i = 0; i < workers->unit_count; i++) {
        struct work_unit *unit = &workers->units[i];
        unit->task.run = unit_run;
        unit->workers = workers;
        unit->creator =
            (struct entry_creator){.links = workers->links, .publisher = workers->publisher};
        TRY(batch_renew(&unit->batch));
        TRY(stream_reader_new(workers->store, STREAM_BATCHES, &unit->creator.reader));
        TRY(batch_renew(&unit->leaves));
        stream_reader_share(unit->creator.reader, unit->leaves);
        unit->next_idle = workers->idle;
        workers->idle = unit;
    }
    return pool_new(env, threads, &workers->pool);
}

void workers_free(struct restore_workers *workers)
{
    if (!workers)
        return;
    pool_free(workers->pool);
    for (size_t i = 0; i < workers->unit_count; i++) {
        unit_clear(&workers->units[i]);
        sherd_batch_free(workers->units[i].batch);
        sherd_batch_free(workers->units[i].leaves);
        stream_reader_free(workers->units[i].creator.reader);
    }
    restore_items_clear(workers->postponed.items, workers->postponed.count);
    free(workers->postponed.items);
    publisher_free(workers->publisher);
    target_links_free(workers->links);
    monitor_free(workers->monitor);
    free(workers);
}

static void dispatch(struct restore_workers *workers)
{
    if (!workers->filling)
        return;
    bool is_large = workers->filling->has_large_file;
    monitor_lock(workers->monitor);
    while (is_large && workers->busy_with_large_files > workers->usual_threads)
        monitor_wait(workers->monitor);
    workers->busy_with_large_files += is_large;
    workers->busy++;
    monitor_unlock(workers->monitor);
    pool_submit(workers->pool, &workers->filling->task);
    workers->filling = NULL;
}

static status take_idle(struct restore_workers *workers)
{
    monitor_lock(workers->monitor);
    while (!workers->idle)
        monitor_wait(workers->monitor);
    workers->filling = workers->idle;
    workers->idle = workers->filling->next_idle;
    monitor_unlock(workers->monitor);
    return target_status(workers->target);
}

static status unit_add(struct work_unit *unit, struct target_folder *folder,
                       const struct entry *entry, bool may_replace)
{
    const struct content *content = &entry->content;
    size_t leaf = 0;
    /* Larger files may lie between those of one pack, so the last leaf is not the only candidate.
     */
    if (content->form != CONTENT_NONE && !batch_find(unit->batch, &content->address, &leaf)) {
        leaf = sherd_batch_count(unit->batch);
        TRY(sherd_batch_add_address(unit->batch, &content->address));
    }
    struct entry *clone = entry_clone(entry);
    if (!clone)
        return error_memory();
    unit->folder_count += unit->count == 0 || unit->unit_items[unit->count - 1].folder != folder;
    unit->has_large_file |= content->size >= LARGE_FILE_BYTES;
    unit->bytes += MIN(content->size, UNIT_BYTES) + entry->xattrs.size + entry->first_path.size;
    unit->unit_items[unit->count++] =
        (struct restore_item){target_hold(folder), clone, may_replace, leaf};
    return OK;
}

/* A full unit still takes the rest of a pack, which would otherwise be read twice. */
static bool unit_is_full(const struct work_unit *unit, const struct entry *next)
{
    bool continues_pack = next->content.pack_offset > 0 && unit->bytes < UINT64_C(2) * UNIT_BYTES;
    return unit->count == UNIT_ENTRIES ||
           (!continues_pack && (unit->bytes >= UNIT_BYTES || unit->folder_count >= UNIT_FOLDERS));
}

static status add(struct restore_workers *workers, struct target_folder *folder,
                  const struct entry *entry, bool may_replace)
{
    if (workers->filling && unit_is_full(workers->filling, entry))
        dispatch(workers);
    if (!workers->filling)
        TRY(take_idle(workers));
    return unit_add(workers->filling, folder, entry, may_replace);
}

status workers_add(struct restore_workers *workers, struct target_folder *folder,
                   const struct entry *entry, bool may_replace)
{
    TRY(add(workers, folder, entry, may_replace));
    if (!entry->linked)
        return OK;
    monitor_lock(workers->monitor);
    bool are_many = workers->postponed_bytes >= POSTPONED_BYTES;
    monitor_unlock(workers->monitor);
    return are_many ? workers_drain(workers) : OK;
}

/* Returns the entries that were postponed. */
static struct restore_items wait_for_units(struct restore_workers *workers)
{
    dispatch(workers);
    monitor_lock(workers->monitor);
    while (workers->busy)
        monitor_wait(workers->monitor);
    struct restore_items postponed = workers->postponed;
    workers->postponed = (struct restore_items){0};
    workers->postponed_bytes = 0;
    monitor_unlock(workers->monitor);
    return postponed;
}

status workers_drain(struct restore_workers *workers)
{
    for (;;) {
        struct restore_items again = wait_for_units(workers);
        publisher_flush(workers->publisher);
        status code = target_status(workers->target);
        for (size_t i = 0; code == OK && i < again.count; i++)
            code = add(workers, again.items[i].folder, again.items[i].entry,
                       again.items[i].may_replace);
        target_fail(workers->target, code);
        restore_items_clear(again.items, again.count);
        free(again.items);
        if (code != OK || again.count == 0)
            return code;
    }
}
