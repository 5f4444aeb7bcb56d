#include "snapshot/crew.h"

#include "base/pool.h"
#include "snapshot/entry_codec.h"
#include "snapshot/format.h"
#include "snapshot/place.h"

#include <stdlib.h>

enum {
    LOAD_BYTES = 1 << 20,
    LOAD_ENTRIES = 512,
    LOAD_FOLDERS = 24, /* each holds a descriptor */
    /* Beyond one for each core, to cover waits for a disk or a proxy. */
    SPARE_THREADS = 2,
    MAX_THREADS = 12,
    STREAM_BATCHES = 2
};

struct parcel {
    struct target_folder *folder;
    struct entry *entry;
    size_t leaf; /* its item in the batch, if it has one */
};

struct load {
    struct task task;
    struct crew *crew;
    struct load *next_idle;
    struct placer placer;
    sherd_batch *batch;
    uint64_t bytes;
    size_t count, folder_count;
    struct parcel parcels[LOAD_ENTRIES];
};

struct crew {
    sherd_store *store;
    struct pool *pool;
    struct target_links *links;
    struct load *filling;

    struct monitor *monitor; /* guards the next three */
    struct load *idle;
    size_t busy;
    struct error error;

    size_t load_count;
    struct load loads[];
};

static void load_clear(struct load *load)
{
    for (size_t i = 0; i < load->count; i++) {
        target_release(load->parcels[i].folder);
        free(load->parcels[i].entry);
    }
    load->bytes = load->count = load->folder_count = 0;
    if (load->batch)
        sherd_batch_clear(load->batch);
}

static status crew_status(struct crew *crew)
{
    monitor_lock(crew->monitor);
    status code = error_raise(&crew->error);
    monitor_unlock(crew->monitor);
    return code;
}

static status load_place(struct load *load)
{
    TRY(crew_status(load->crew));
    if (sherd_batch_count(load->batch))
        TRY(sherd_read(load->crew->store, load->batch));
    for (size_t i = 0; i < load->count; i++) {
        const struct parcel *parcel = &load->parcels[i];
        TRY(place_entry(&load->placer, parcel->folder, parcel->entry, load->batch, parcel->leaf));
    }
    return OK;
}

static void load_run(struct task *task)
{
    struct load *load = CONTAINER_OF(task, struct load, task);
    struct crew *crew = load->crew;
    struct error error = {0};
    error_keep(&error, load_place(load));
    load_clear(load);

    monitor_lock(crew->monitor);
    error_keep(&crew->error, error_raise(&error));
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
    for (size_t i = 0; i < crew->load_count; i++) {
        struct load *load = &crew->loads[i];
        load->task.run = load_run;
        load->crew = crew;
        load->placer = (struct placer){.env = env, .links = crew->links};
        TRY(batch_renew(&load->batch));
        TRY(stream_reader_new(crew->store, STREAM_BATCHES, &load->placer.reader));
        load->next_idle = crew->idle;
        crew->idle = load;
    }
    return pool_new(env, threads, &crew->pool);
}

status crew_new(const struct env *env, sherd_store *store, struct crew **out)
{
    unsigned threads = MIN(env_cores(env) + SPARE_THREADS, MAX_THREADS);
    struct crew *crew = calloc(1, sizeof *crew + (threads + 1) * sizeof(struct load));
    if (!crew)
        return error_memory();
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
    if (crew->pool) {
        monitor_lock(crew->monitor);
        error_keep(&crew->error, ERR_CANCELLED);
        monitor_unlock(crew->monitor);
    }
    pool_free(crew->pool);
    for (size_t i = 0; i < crew->load_count; i++) {
        load_clear(&crew->loads[i]);
        sherd_batch_free(crew->loads[i].batch);
        stream_reader_free(crew->loads[i].placer.reader);
    }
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
    return crew_status(crew);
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

static status load_add(struct load *load, struct target_folder *folder, const struct entry *entry)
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
    load->parcels[load->count++] = (struct parcel){target_hold(folder), clone, leaf};
    return OK;
}

/* A full load still takes the rest of a pack, which would otherwise be read twice. */
static bool load_is_full(const struct load *load, const struct entry *next)
{
    bool continues_pack = next->content.pack_offset > 0 && load->bytes < UINT64_C(2) * LOAD_BYTES;
    return load->count == LOAD_ENTRIES ||
           (!continues_pack && (load->bytes >= LOAD_BYTES || load->folder_count >= LOAD_FOLDERS));
}

status crew_add(struct crew *crew, struct target_folder *folder, const struct entry *entry)
{
    if (crew->filling && load_is_full(crew->filling, entry))
        dispatch(crew);
    if (!crew->filling)
        TRY(take_idle(crew));
    return load_add(crew->filling, folder, entry);
}

status crew_finish(struct crew *crew, struct restore_result *result)
{
    dispatch(crew);
    monitor_lock(crew->monitor);
    while (crew->busy)
        monitor_wait(crew->monitor);
    monitor_unlock(crew->monitor);
    for (size_t i = 0; i < crew->load_count; i++) {
        result->files += crew->loads[i].placer.files;
        result->bytes += crew->loads[i].placer.bytes;
    }
    return crew_status(crew);
}
