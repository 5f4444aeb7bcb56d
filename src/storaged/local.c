#include "storaged/local.h"

#include "base/pool.h"
#include "storaged/label.h"

#include <stdlib.h>
#include <string.h>

enum {
    LABEL_THREADS = 32
};

/* What the map says of one disk, and what was found. */
struct slot {
    struct disk *disk;
    enum disk_state absence;
};

struct local {
    struct coordinator coordinator;
    const struct env *env;
    char folder[PATH_MAX];
    struct file *lock;
    bool has_waited;
    struct pool *pool;
    struct ARRAY_OF(struct slot) slots;
    struct disk_list disks;
    struct monitor *changing; /* held through a change of the map */
    struct monitor *monitor;  /* guards `map` */
    struct map *map;
};

static struct local *local_of(struct coordinator *coordinator)
{
    return CONTAINER_OF(coordinator, struct local, coordinator);
}

static struct map *local_map(struct coordinator *coordinator)
{
    struct local *local = local_of(coordinator);
    monitor_lock(local->monitor);
    struct map *map = map_retain(local->map);
    monitor_unlock(local->monitor);
    return map;
}

static bool local_disk_is_up(struct coordinator *coordinator, uint32_t disk)
{
    struct local *local = local_of(coordinator);
    return disk < local->slots.count && local->slots.items[disk].disk &&
           !disk_has_failed(local->slots.items[disk].disk);
}

static unsigned local_standing(struct coordinator *coordinator, uint32_t disk)
{
    return local_disk_is_up(coordinator, disk) ? STANDING_FULL : 0;
}

/* Nobody else changes the map, and a disk that fails does so under our own appends. */
static struct outlook local_outlook(struct coordinator *coordinator)
{
    (void)coordinator;
    return (struct outlook){.current = true};
}

static status local_describe_absent(struct coordinator *coordinator, uint32_t disk,
                                    struct disk_status *out)
{
    struct local *local = local_of(coordinator);
    struct map *map = local_map(coordinator);
    *out = (struct disk_status){.state = local->slots.items[disk].absence,
                                .capacity_bytes = map->pb->disks[disk]->capacity_bytes};
    status code = map_disk_path(map, disk, local->folder, out->path);
    map_release(map);
    return code;
}

struct commit {
    struct local *local;
    const struct map *map;
    atomic_size_t written;
};

static status write_label(void *context, size_t index)
{
    struct commit *commit = context;
    struct local *local = commit->local;
    if (index == local->disks.count)
        return label_write(local->env, local->folder, NULL, commit->map);
    struct disk *disk = local->disks.items[index];
    if (disk_has_failed(disk))
        return OK;
    TRY(label_write(local->env, disk->path, disk->id, commit->map));
    atomic_fetch_add(&commit->written, 1);
    return OK;
}

static status local_may_claim(struct coordinator *coordinator)
{
    size_t total = local_of(coordinator)->slots.count, up = 0;
    for (uint32_t disk = 0; disk < total; disk++)
        up += local_disk_is_up(coordinator, disk);
    if (2 * up <= total)
        return error_new(ERR_REFUSED,
                         "only %zu of the store's %zu disks are usable, and writing takes more "
                         "than half; bring the others back",
                         up, total);
    return OK;
}

static status commit_map(struct local *local, const struct map *map)
{
    size_t total = map->pb->n_disks;
    TRY(local_may_claim(&local->coordinator));
    struct commit commit = {local, map, 0};
    status code =
        pool_for_each(local->pool, local->disks.count + 1, LABEL_THREADS, write_label, &commit);
    if (2 * atomic_load(&commit.written) <= total)
        return code != OK ? code : error_new(ERR_IO, "too many disks have failed");
    if (code != OK)
        env_log(local->env, LOG_WARNING, "a label is out of date: %s", error_message());
    return OK;
}

static status local_change(struct coordinator *coordinator, map_edit edit, void *context)
{
    struct local *local = local_of(coordinator);
    struct map *draft = NULL;
    monitor_lock(local->changing);
    status code = map_copy(local->map, &draft);
    if (code == OK)
        code = edit(context, draft);
    if (code == OK) {
        draft->pb->version++;
        draft->pb->changed_ns = MAX(env_wall_ns(local->env), draft->pb->changed_ns + 1);
        code = commit_map(local, draft);
    }
    if (code == OK) {
        monitor_lock(local->monitor);
        struct map *old = local->map;
        local->map = draft;
        draft = old;
        monitor_unlock(local->monitor);
    }
    monitor_unlock(local->changing);
    map_release(draft);
    return code;
}

/* True if `code` says that another process holds a lock, after a pause. */
static bool waited(struct local *local, status code)
{
    if (code != ERR_RETRY)
        return false;
    if (!local->has_waited)
        env_log(local->env, LOG_WARNING, "waiting for another command to finish with the store %s",
                local->folder);
    local->has_waited = true;
    env_sleep_ns(local->env, 20 * MILLISECOND_NS);
    return true;
}

status local_read_map(const struct env *env, const char *folder, struct map **out)
{
    struct label label;
    status code = label_read(env, folder, &label);
    if (code == ERR_MISSING)
        return error_new(ERR_MISSING, "%s is not a Sherd store; `sherd init` creates one", folder);
    if (code == ERR_CORRUPT)
        return error_wrap(ERR_IO, "cannot open the store");
    TRY(code);
    if (label.has_disk_id) {
        map_release(label.map);
        return error_new(ERR_INVALID, "%s is a disk of a store, not the store's folder", folder);
    }
    *out = label.map;
    return OK;
}

/* A disk is known by the id in its label, at whichever of the store's paths it turns up. */
static status admit(struct local *local, uint32_t place, const char *path,
                    const struct label *label)
{
    const Pb__Map *ours = local->map->pb, *theirs = label->map->pb;
    uint32_t number;
    if (!label->has_disk_id || !map_same_store(label->map, local->map) ||
        !map_find_disk(local->map, (struct slice){label->disk_id, ID_BYTES}, &number)) {
        local->slots.items[place].absence = DISK_FOREIGN;
        return OK;
    }
    struct slot *slot = &local->slots.items[number];
    if (slot->disk)
        return OK;
    TRY(ARRAY_RESERVE(&local->disks, 1));
    TRY(disk_open(local->env, path, local->map, number, &slot->disk));
    local->disks.items[local->disks.count++] = slot->disk;
    if (map_is_newer(label->map, local->map) && theirs->n_disks == ours->n_disks) {
        map_release(local->map);
        local->map = map_retain(label->map);
    }
    return OK;
}

static status look_for_disk(struct local *local, uint32_t place)
{
    char path[PATH_MAX];
    TRY(map_disk_path(local->map, place, local->folder, path));
    status code;
    /* Whoever held the disk's lock may have changed its label, so each try reads it anew. */
    do {
        struct label label;
        code = label_read(local->env, path, &label);
        if (code == OK) {
            code = admit(local, place, path, &label);
            map_release(label.map);
        }
    } while (waited(local, code));
    if (code == ERR_NEWER || code == ERR_MEMORY)
        return code;
    if (code != OK && code != ERR_MISSING) {
        local->slots.items[place].absence = DISK_FAILED;
        env_log(local->env, LOG_WARNING, "%s", error_message());
    }
    return OK;
}

static status start(struct local *local, const char *folder)
{
    local->monitor = monitor_new(local->env);
    local->changing = monitor_new(local->env);
    if (!local->monitor || !local->changing)
        return error_memory();
    const struct vfs *vfs = local->env->vfs;
    TRY(vfs->resolve(vfs, folder, local->folder));
    TRY(vfs->lock(vfs, local->folder, &local->lock));
    TRY(local_read_map(local->env, local->folder, &local->map));
    TRY(pool_new(local->env, LABEL_THREADS, &local->pool));
    for (size_t i = 0; i < local->map->pb->n_disks; i++)
        TRY(ARRAY_PUSH(&local->slots, ((struct slot){NULL, DISK_ABSENT})));
    for (uint32_t place = 0; place < local->slots.count; place++)
        TRY(look_for_disk(local, place));
    return OK;
}

status local_open(const struct env *env, const char *folder, struct local **out)
{
    static const struct coordinator_ops ops = {local_map,      local_change,
                                               local_standing, local_describe_absent,
                                               local_outlook,  local_may_claim};
    struct local *local = calloc(1, sizeof *local);
    if (!local)
        return error_memory();
    local->coordinator.ops = &ops;
    local->env = env;
    status code = start(local, folder);
    if (code != OK) {
        local_close(local);
        return code;
    }
    *out = local;
    return OK;
}

void local_close(struct local *local)
{
    if (!local)
        return;
    pool_free(local->pool);
    for (size_t i = 0; i < local->disks.count; i++)
        disk_close(local->disks.items[i]);
    free(local->disks.items);
    free(local->slots.items);
    map_release(local->map);
    monitor_free(local->monitor);
    monitor_free(local->changing);
    file_close(local->lock);
    free(local);
}

struct coordinator *local_coordinator(struct local *local)
{
    return &local->coordinator;
}

const struct disk_list *local_disks(const struct local *local)
{
    return &local->disks;
}

const char *local_folder(const struct local *local)
{
    return local->folder;
}
