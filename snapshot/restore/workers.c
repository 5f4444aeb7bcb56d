#include "snapshot/restore/workers.h"

#include "base/pool.h"
#include "snapshot/format/entry_codec.h"
#include "snapshot/format/format.h"
#include "snapshot/restore/create_entry.h"
#include "snapshot/restore/target_folder.h"

#include <stdlib.h>

enum {
    LOAD_BYTES = 1 << 20,
    LOAD_ENTRIES = 512,
    LOAD_FOLDERS = 24,
    POSTPONED_BYTES = 4 << 20,
    /* Beyond one for each core, to cover waits for a disk or a proxy. */
    SPARE_THREADS = 2,
    MAX_THREADS = 12,
    STREAM_BATCHES = 2
};

struct placements ARRAY_OF(struct placement);

struct work_unit {
    struct task task;
    struct restore_workers *workers;
    struct work_unit *next_idle;
    struct entry_creator placer;
    sherd_batch *batch;
    uint64_t bytes;
    size_t count, folder_count;
    struct placement parcels[LOAD_ENTRIES];
};

struct restore_workers {
    struct target *target;
    sherd_store *store;
    struct pool *pool;
    struct target_links *links;
    struct publisher *publisher;
    struct work_unit *filling;

    struct monitor *monitor; /* guards the next six */
    struct work_unit *idle;
    size_t busy;
    size_t writing;        /* loads that are being placed */
    bool is_short_of_room; /* so only one is */
    struct placements postponed;
    size_t postponed_bytes;

    size_t load_count;
    struct work_unit loads[];
};

static void placements_clear(struct placement *placements, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        target_release(placements[i].folder);
        free(placements[i].entry);
    }
}

static void load_clear(struct work_unit *load)
{
    placements_clear(load->parcels, load->count);
    load->bytes = load->count = load->folder_count = 0;
    if (load->batch)
        sherd_batch_clear(load->batch);
}

/* Takes the folder and the entry over. */
static status postpone(struct restore_workers *workers, struct placement *parcel)
{
    const struct entry *entry = parcel->entry;
    monitor_lock(workers->monitor);
    status code = ARRAY_PUSH(&workers->postponed, *parcel);
    workers->postponed_bytes +=
        sizeof *entry + entry->name.size + entry->xattrs.size + entry->first_path.size;
    monitor_unlock(workers->monitor);
    if (code == OK)
        *parcel = (struct placement){0};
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
static status place(struct work_unit *load, struct placement *parcel)
{
    struct restore_workers *workers = load->workers;
    bool postponed;
    status code = place_entry(&load->placer, parcel, load->batch, &postponed);
    if (code == ERR_FULL) {
        end_writing(workers, true);
        begin_writing(workers);
        publisher_flush(workers->publisher);
        TRY(target_status(workers->target));
        code = place_entry(&load->placer, parcel, load->batch, &postponed);
    }
    return code == OK && postponed ? postpone(workers, parcel) : code;
}

static status load_place(struct work_unit *load)
{
    struct restore_workers *workers = load->workers;
    TRY(target_status(workers->target));
    if (sherd_batch_count(load->batch))
        TRY(sherd_read(workers->store, load->batch));
    begin_writing(workers);
    status code = OK;
    for (size_t i = 0; code == OK && i < load->count; i++)
        code = place(load, &load->parcels[i]);
    end_writing(workers, false);
    return code;
}

static void load_run(struct task *task)
{
    struct work_unit *load = CONTAINER_OF(task, struct work_unit, task);
    struct restore_workers *workers = load->workers;
    target_fail(workers->target, load_place(load));
    load_clear(load);

    monitor_lock(workers->monitor);
    load->next_idle = workers->idle;
    workers->idle = load;
    workers->busy--;
    monitor_wake_all(workers->monitor);
    monitor_unlock(workers->monitor);
}

static status workers_prepare(struct restore_workers *workers, const struct env *env,
                              unsigned threads)
{
    workers->monitor = monitor_new(env);
    if (!workers->monitor)
        return error_memory();
    TRY(target_links_new(env, &workers->links));
    TRY(publisher_new(workers->target, &workers->publisher));
    for (size_t i = 0; i < workers->load_count; i++) {
        struct work_unit *load = &workers->loads[i];
        load->task.run = load_run;
        load->workers = workers;
        load->placer =
            (struct entry_creator){.links = workers->links, .publisher = workers->publisher};
        TRY(batch_renew(&load->batch));
        TRY(stream_reader_new(workers->store, STREAM_BATCHES, &load->placer.reader));
        load->next_idle = workers->idle;
        workers->idle = load;
    }
    return pool_new(env, threads, &workers->pool);
}

status workers_new(struct target *target, sherd_store *store, struct restore_workers **out)
{
    const struct env *env = target->env;
    unsigned threads = MIN(env_cores(env) + SPARE_THREADS, MAX_THREADS);
    struct restore_workers *workers =
        calloc(1, sizeof *workers + (threads + 1) * sizeof(struct work_unit));
    if (!workers)
        return error_memory();
    workers->target = target;
    workers->store = store;
    workers->load_count = threads + 1;
    status code = workers_prepare(workers, env, threads);
    if (code == OK)
        *out = workers;
    else
        workers_free(workers);
    return code;
}

void workers_free(struct restore_workers *workers)
{
    if (!workers)
        return;
    pool_free(workers->pool);
    for (size_t i = 0; i < workers->load_count; i++) {
        load_clear(&workers->loads[i]);
        sherd_batch_free(workers->loads[i].batch);
        stream_reader_free(workers->loads[i].placer.reader);
    }
    placements_clear(workers->postponed.items, workers->postponed.count);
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
    monitor_lock(workers->monitor);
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

/* Whether the load reads this content's leaf already. Larger files may lie between those of one
 * pack, so the last leaf is not the only candidate. */
static bool find_leaf(const struct work_unit *load, const struct content *content, size_t *leaf)
{
    for (*leaf = sherd_batch_count(load->batch); *leaf > 0;)
        if (same_address(sherd_batch_address(load->batch, --*leaf), &content->address))
            return true;
    return false;
}

static status load_add(struct work_unit *load, struct target_folder *folder,
                       const struct entry *entry, bool may_replace)
{
    const struct content *content = &entry->content;
    size_t leaf = 0;
    if (content->form != CONTENT_NONE && !find_leaf(load, content, &leaf)) {
        leaf = sherd_batch_count(load->batch);
        TRY(sherd_batch_add_address(load->batch, &content->address));
    }
    struct entry *clone = entry_clone(entry);
    if (!clone)
        return error_memory();
    load->folder_count += load->count == 0 || load->parcels[load->count - 1].folder != folder;
    load->bytes += MIN(content->size, LOAD_BYTES) + entry->xattrs.size + entry->first_path.size;
    load->parcels[load->count++] =
        (struct placement){target_hold(folder), clone, may_replace, leaf};
    return OK;
}

/* A full load still takes the rest of a pack, which would otherwise be read twice. */
static bool load_is_full(const struct work_unit *load, const struct entry *next)
{
    bool continues_pack = next->content.pack_offset > 0 && load->bytes < UINT64_C(2) * LOAD_BYTES;
    return load->count == LOAD_ENTRIES ||
           (!continues_pack && (load->bytes >= LOAD_BYTES || load->folder_count >= LOAD_FOLDERS));
}

static status add(struct restore_workers *workers, struct target_folder *folder,
                  const struct entry *entry, bool may_replace)
{
    if (workers->filling && load_is_full(workers->filling, entry))
        dispatch(workers);
    if (!workers->filling)
        TRY(take_idle(workers));
    return load_add(workers->filling, folder, entry, may_replace);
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
static struct placements wait_for_loads(struct restore_workers *workers)
{
    dispatch(workers);
    monitor_lock(workers->monitor);
    while (workers->busy)
        monitor_wait(workers->monitor);
    struct placements postponed = workers->postponed;
    workers->postponed = (struct placements){0};
    workers->postponed_bytes = 0;
    monitor_unlock(workers->monitor);
    return postponed;
}

status workers_drain(struct restore_workers *workers)
{
    for (;;) {
        struct placements again = wait_for_loads(workers);
        publisher_flush(workers->publisher);
        status code = target_status(workers->target);
        for (size_t i = 0; code == OK && i < again.count; i++)
            code = add(workers, again.items[i].folder, again.items[i].entry,
                       again.items[i].may_replace);
        target_fail(workers->target, code);
        placements_clear(again.items, again.count);
        free(again.items);
        if (code != OK || again.count == 0)
            return code;
    }
}
