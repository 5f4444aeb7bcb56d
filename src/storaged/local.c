#include "storaged/local.h"

#include "base/pool.h"
#include "storaged/label.h"

#include <stdlib.h>
#include <string.h>

enum {
    LABEL_THREADS = 32
};

struct local {
    struct coordinator coordinator;
    const struct env *env;
    char folder[PATH_MAX];
    struct file *lock;
    bool has_waited;
    atomic_uint_least64_t held_generation;
    int64_t jobs_may_return_ns;
    struct pool *pool;
    struct ARRAY_OF(
        enum disk_state) absences; /* why a disk was not opened, for those of the first map */
    struct disk_list disks;
    struct monitor *changing; /* held through a change of the map; guards the next */
    uint64_t tried_version;
    struct monitor *monitor; /* guards `map` */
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
    struct disk *open = disk_list_find(&local->disks, disk);
    monitor_lock(local->monitor);
    bool is_up = open && local->map->pb->disks[disk]->duty != PB__DISK_DUTY__DUTY_REMOVED;
    monitor_unlock(local->monitor);
    return is_up && !disk_has_failed(open);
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
    *out = (struct disk_status){.state = disk < local->absences.count ? local->absences.items[disk]
                                                                      : DISK_ABSENT,
                                .capacity_bytes = map->pb->disks[disk]->capacity_bytes};
    status code = map_disk_path(map, disk, local->folder, out->path);
    map_release(map);
    return code;
}

static void local_refresh(struct coordinator *coordinator)
{
    (void)coordinator;
}

static void local_hold(struct coordinator *coordinator, uint64_t generation)
{
    local_of(coordinator)->held_generation = generation;
}

static uint64_t local_oldest_job(struct coordinator *coordinator)
{
    const struct local *local = local_of(coordinator);
    return env_now_ns(local->env) < local->jobs_may_return_ns ? 0 : local->held_generation;
}

void local_await_jobs(struct local *local, int64_t duration_ns)
{
    local->jobs_may_return_ns = env_now_ns(local->env) + duration_ns;
}

struct commit {
    struct local *local;
    const struct map *map;
    size_t disk_count;
    bool *written; /* by disk */
};

static status write_label(void *context, size_t index)
{
    struct commit *commit = context;
    struct local *local = commit->local;
    if (index == commit->disk_count)
        return label_write(local->env, local->folder, NULL, commit->map);
    struct disk *disk = local->disks.items[index];
    if (disk_has_failed(disk))
        return OK;
    TRY(disk_label(disk, commit->map));
    commit->written[disk->number] = true;
    return OK;
}

status local_check_majority(const struct map *map, const bool *with)
{
    size_t total = 0, count = 0;
    for (uint32_t disk = 0; disk < map->pb->n_disks; disk++) {
        total += map_disk_votes(map, disk);
        count += map_disk_votes(map, disk) && with[disk];
    }
    if (2 * count <= total)
        return error_new(ERR_REFUSED,
                         "only %zu of the store's %zu disks are usable, and writing takes more "
                         "than half; bring the others back, or run `sherd recover`",
                         count, total);
    return OK;
}

static status local_may_claim(struct coordinator *coordinator)
{
    struct map *map = local_map(coordinator);
    bool *up = coordinator_disks_with(coordinator, map, STANDING_UP);
    status code = up ? local_check_majority(map, up) : error_memory();
    free(up);
    map_release(map);
    return code;
}

static status commit_map(struct local *local, const struct map *map)
{
    TRY(local_may_claim(&local->coordinator));
    struct commit commit = {local, map, local->disks.count,
                            coordinator_disks_with(&local->coordinator, map, STANDING_UP)};
    if (!commit.written)
        return error_memory();
    struct error failure = {0};
    status code = local_check_majority(map, commit.written);
    memset(commit.written, 0, map->pb->n_disks);
    if (code == OK)
        error_keep(&failure, pool_for_each(local->pool, commit.disk_count + 1, LABEL_THREADS,
                                           write_label, &commit));
    if (code == OK && (local_check_majority(local->map, commit.written) != OK ||
                       local_check_majority(map, commit.written) != OK))
        code = failure.code != OK ? error_raise(&failure)
                                  : error_new(ERR_IO, "too many disks have failed");
    if (code == OK && failure.code != OK)
        env_log(local->env, LOG_WARNING, "a label is out of date: %s", failure.message);
    free(commit.written);
    return code;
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
        draft->pb->version = local->tried_version =
            MAX(local->tried_version, draft->pb->version) + 1;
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
    uint32_t number;
    if (!label->has_disk_id || !map_same_store(label->map, local->map)) {
        local->absences.items[place] = DISK_FOREIGN;
        return OK;
    }
    const struct map *newest = map_is_newer(label->map, local->map) ? label->map : local->map;
    if (!map_find_disk(newest, (struct slice){label->disk_id, ID_BYTES}, &number) ||
        disk_list_find(&local->disks, number))
        return OK;
    struct disk *disk;
    TRY(disk_open(local->env, path, newest, number, &disk));
    disk_list_add(&local->disks, disk);
    if (newest != local->map && newest->pb->n_disks >= local->map->pb->n_disks) {
        map_release(local->map);
        local->map = map_retain(label->map);
    }
    return OK;
}

static status look_for_disk(struct local *local, uint32_t place)
{
    char path[PATH_MAX];
    TRY(ARRAY_PUSH(&local->absences, DISK_ABSENT));
    if (local->map->pb->disks[place]->duty == PB__DISK_DUTY__DUTY_REMOVED)
        return OK;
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
        local->absences.items[place] = DISK_FAILED;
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
    TRY(disk_list_begin(&local->disks));
    for (uint32_t place = 0; place < local->map->pb->n_disks; place++)
        TRY(look_for_disk(local, place));
    return OK;
}

status local_open(const struct env *env, const char *folder, struct local **out)
{
    static const struct coordinator_ops ops = {
        local_map,       local_change,  local_standing, local_describe_absent, local_outlook,
        local_may_claim, local_refresh, local_hold,     local_oldest_job};
    struct local *local = calloc(1, sizeof *local);
    if (!local)
        return error_memory();
    local->coordinator.ops = &ops;
    local->env = env;
    local->held_generation = NO_JOB;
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
    disk_list_end(&local->disks);
    free(local->absences.items);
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

struct disk_list *local_disks(struct local *local)
{
    return &local->disks;
}

const char *local_folder(const struct local *local)
{
    return local->folder;
}
