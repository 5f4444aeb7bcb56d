#include "snapshot/restore/crew.h"

#include "base/pool.h"
#include "snapshot/format/entry_codec.h"
#include "snapshot/format/format.h"
#include "snapshot/restore/place.h"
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

struct load {
    struct task task;
    struct crew *crew;
    struct load *next_idle;
    struct placer placer;
    sherd_batch *batch;
    uint64_t bytes;
    size_t count, folder_count;
    struct placement parcels[LOAD_ENTRIES];
};

struct crew {
    struct target *target;
    sherd_store *store;
    struct pool *pool;
    struct target_links *links;
    struct publisher *publisher;
    struct load *filling;

    struct monitor *monitor; /* guards the next six */
    struct load *idle;
    size_t busy;
    size_t writing;        /* loads that are being placed */
    bool is_short_of_room; /* so only one is */
    struct placements postponed;
    size_t postponed_bytes;

    size_t load_count;
    struct load loads[];
};

static void placements_clear(struct placement *placements, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        target_release(placements[i].folder);
        free(placements[i].entry);
    }
}

static void load_clear(struct load *load)
{
    placements_clear(load->parcels, load->count);
    load->bytes = load->count = load->folder_count = 0;
    if (load->batch)
        sherd_batch_clear(load->batch);
}

/* Takes the folder and the entry over. */
static status postpone(struct crew *crew, struct placement *parcel)
{
    const struct entry *entry = parcel->entry;
    monitor_lock(crew->monitor);
    status code = ARRAY_PUSH(&crew->postponed, *parcel);
    crew->postponed_bytes +=
        sizeof *entry + entry->name.size + entry->xattrs.size + entry->first_path.size;
    monitor_unlock(crew->monitor);
    if (code == OK)
        *parcel = (struct placement){0};
    return code;
}

static void begin_writing(struct crew *crew)
{
    monitor_lock(crew->monitor);
    while (crew->is_short_of_room && crew->writing)
        monitor_wait(crew->monitor);
    crew->writing++;
    monitor_unlock(crew->monitor);
}

static void end_writing(struct crew *crew, bool is_short_of_room)
{
    monitor_lock(crew->monitor);
    crew->writing--;
    crew->is_short_of_room |= is_short_of_room;
    monitor_wake_all(crew->monitor);
    monitor_unlock(crew->monitor);
}

/* A full disk may only be full of old files that wait to be replaced, and of what other threads are
 * writing. It counts once neither is left. */
static status place(struct load *load, struct placement *parcel)
{
    struct crew *crew = load->crew;
    bool postponed;
    status code = place_entry(&load->placer, parcel, load->batch, &postponed);
    if (code == ERR_FULL) {
        end_writing(crew, true);
        begin_writing(crew);
        publisher_flush(crew->publisher);
        TRY(target_status(crew->target));
        code = place_entry(&load->placer, parcel, load->batch, &postponed);
    }
    return code == OK && postponed ? postpone(crew, parcel) : code;
}

static status load_place(struct load *load)
{
    struct crew *crew = load->crew;
    TRY(target_status(crew->target));
    if (sherd_batch_count(load->batch))
        TRY(sherd_read(crew->store, load->batch));
    begin_writing(crew);
    status code = OK;
    for (size_t i = 0; code == OK && i < load->count; i++)
        code = place(load, &load->parcels[i]);
    end_writing(crew, false);
    return code;
}

static void load_run(struct task *task)
{
    struct load *load = CONTAINER_OF(task, struct load, task);
    struct crew *crew = load->crew;
    target_fail(crew->target, load_place(load));
    load_clear(load);

    monitor_lock(crew->monitor);
    load->next_idle = crew->idle;
    crew->idle = load;
    crew->busy--;
    monitor_wake_all(crew->monitor);
    monitor_unlock(crew->monitor);
}

static status crew_equip(struct crew *crew, const struct env *env, unsigned threads)
{
    crew->monitor = monitor_new(env);
    if (!crew->monitor)
        return error_memory();
    TRY(target_links_new(env, &crew->links));
    TRY(publisher_new(crew->target, &crew->publisher));
    for (size_t i = 0; i < crew->load_count; i++) {
        struct load *load = &crew->loads[i];
        load->task.run = load_run;
        load->crew = crew;
        load->placer = (struct placer){.links = crew->links, .publisher = crew->publisher};
        TRY(batch_renew(&load->batch));
        TRY(stream_reader_new(crew->store, STREAM_BATCHES, &load->placer.reader));
        load->next_idle = crew->idle;
        crew->idle = load;
    }
    return pool_new(env, threads, &crew->pool);
}

status crew_new(struct target *target, sherd_store *store, struct crew **out)
{
    const struct env *env = target->env;
    unsigned threads = MIN(env_cores(env) + SPARE_THREADS, MAX_THREADS);
    struct crew *crew = calloc(1, sizeof *crew + (threads + 1) * sizeof(struct load));
    if (!crew)
        return error_memory();
    crew->target = target;
    crew->store = store;
    crew->load_count = threads + 1;
    status code = crew_equip(crew, env, threads);
    if (code == OK)
        *out = crew;
    else
        crew_free(crew);
    return code;
}

void crew_free(struct crew *crew)
{
    if (!crew)
        return;
    pool_free(crew->pool);
    for (size_t i = 0; i < crew->load_count; i++) {
        load_clear(&crew->loads[i]);
        sherd_batch_free(crew->loads[i].batch);
        stream_reader_free(crew->loads[i].placer.reader);
    }
    placements_clear(crew->postponed.items, crew->postponed.count);
    free(crew->postponed.items);
    publisher_free(crew->publisher);
    target_links_free(crew->links);
    monitor_free(crew->monitor);
    free(crew);
}

static void dispatch(struct crew *crew)
{
    if (!crew->filling)
        return;
    monitor_lock(crew->monitor);
    crew->busy++;
    monitor_unlock(crew->monitor);
    pool_submit(crew->pool, &crew->filling->task);
    crew->filling = NULL;
}

static status take_idle(struct crew *crew)
{
    monitor_lock(crew->monitor);
    while (!crew->idle)
        monitor_wait(crew->monitor);
    crew->filling = crew->idle;
    crew->idle = crew->filling->next_idle;
    monitor_unlock(crew->monitor);
    return target_status(crew->target);
}

/* Whether the load reads this content's leaf already. Larger files may lie between those of one
 * pack, so the last leaf is not the only candidate. */
static bool find_leaf(const struct load *load, const struct content *content, size_t *leaf)
{
    for (*leaf = sherd_batch_count(load->batch); *leaf > 0;)
        if (same_address(sherd_batch_address(load->batch, --*leaf), &content->address))
            return true;
    return false;
}

static status load_add(struct load *load, struct target_folder *folder, const struct entry *entry,
                       bool may_replace)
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
static bool load_is_full(const struct load *load, const struct entry *next)
{
    bool continues_pack = next->content.pack_offset > 0 && load->bytes < UINT64_C(2) * LOAD_BYTES;
    return load->count == LOAD_ENTRIES ||
           (!continues_pack && (load->bytes >= LOAD_BYTES || load->folder_count >= LOAD_FOLDERS));
}

static status add(struct crew *crew, struct target_folder *folder, const struct entry *entry,
                  bool may_replace)
{
    if (crew->filling && load_is_full(crew->filling, entry))
        dispatch(crew);
    if (!crew->filling)
        TRY(take_idle(crew));
    return load_add(crew->filling, folder, entry, may_replace);
}

status crew_add(struct crew *crew, struct target_folder *folder, const struct entry *entry,
                bool may_replace)
{
    TRY(add(crew, folder, entry, may_replace));
    if (!entry->linked)
        return OK;
    monitor_lock(crew->monitor);
    bool are_many = crew->postponed_bytes >= POSTPONED_BYTES;
    monitor_unlock(crew->monitor);
    return are_many ? crew_drain(crew) : OK;
}

/* Returns the entries that were postponed. */
static struct placements wait_for_loads(struct crew *crew)
{
    dispatch(crew);
    monitor_lock(crew->monitor);
    while (crew->busy)
        monitor_wait(crew->monitor);
    struct placements postponed = crew->postponed;
    crew->postponed = (struct placements){0};
    crew->postponed_bytes = 0;
    monitor_unlock(crew->monitor);
    return postponed;
}

status crew_drain(struct crew *crew)
{
    for (;;) {
        struct placements again = wait_for_loads(crew);
        publisher_flush(crew->publisher);
        status code = target_status(crew->target);
        for (size_t i = 0; code == OK && i < again.count; i++)
            code =
                add(crew, again.items[i].folder, again.items[i].entry, again.items[i].may_replace);
        target_fail(crew->target, code);
        placements_clear(again.items, again.count);
        free(again.items);
        if (code != OK || again.count == 0)
            return code;
    }
}
