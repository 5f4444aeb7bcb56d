#include "local/coordinator.h"

#include "storaged/disk/label.h"

#include <stdlib.h>
#include <string.h>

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

static unsigned local_disk_flags(struct coordinator *coordinator, uint32_t disk)
{
    struct local *local = local_of(coordinator);
    struct disk *open = disk_list_find(&local->disks, disk);
    monitor_lock(local->monitor);
    bool is_up = open && !map_disk_is_removed(local->map, disk);
    monitor_unlock(local->monitor);
    return is_up && !disk_has_failed(open) ? DISK_FLAGS_ALL : 0;
}

/* Nobody else changes the map, and a disk that fails does so under our own appends. */
static struct membership_view local_membership(struct coordinator *coordinator)
{
    (void)coordinator;
    return (struct membership_view){.current = true};
}

static uint64_t local_disk_version(struct coordinator *coordinator, uint32_t disk)
{
    (void)coordinator, (void)disk;
    return 0;
}

static status local_describe_absent(struct coordinator *coordinator, uint32_t disk,
                                    struct disk_status *out)
{
    struct local *local = local_of(coordinator);
    struct map *map = local_map(coordinator);
    *out = (struct disk_status){.state = disk < local->absences.count ? local->absences.items[disk]
                                                                      : DISK_ABSENT,
                                .capacity_bytes = map_disk(map, disk)->capacity_bytes};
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

bool local_is_majority(const struct map *map, const bool *with)
{
    return 2 * map_count_voters(map, with) > map_count_voters(map, NULL);
}

static bool can_decode_alone(const struct map *map, const bool *with)
{
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        unsigned lacking = 0;
        for (size_t c = 0; c < map_width(map); c++)
            lacking += !with[component_own_home(map_supernode(map, i)->components[c])];
        if (lacking > map_settings(map)->redundancy)
            return false;
    }
    return true;
}

static status check_enough(const struct map *map, const bool *with)
{
    if (local_is_majority(map, with) || can_decode_alone(map, with))
        return OK;
    return error_new(ERR_REFUSED,
                     "only %zu of the store's %zu disks are usable, which is too few to write; "
                     "bring the others back, or run 'sherd recover'",
                     map_count_voters(map, with), map_count_voters(map, NULL));
}

static status local_may_claim(struct coordinator *coordinator)
{
    struct map *map = local_map(coordinator);
    bool *up = coordinator_disks_with(coordinator, map, DISK_FLAG_UP);
    status code = up ? check_enough(map, up) : error_memory();
    free(up);
    map_release(map);
    return code;
}

struct commit {
    struct local *local;
    const struct map *map;
    size_t disk_count;
    bool *written; /* by disk */
    bool is_in_folder;
    atomic_bool has_new_failure; /* a disk has failed that was not known to be full or read-only */
};

static status write_label(void *context, size_t index)
{
    struct commit *commit = context;
    struct local *local = commit->local;
    if (index == commit->disk_count) {
        status code = label_write(watchdog_env(local->watchdog), local->folder, NULL, commit->map);
        commit->is_in_folder = code == OK;
        commit->has_new_failure |= code != OK;
        return code;
    }
    struct disk *disk = local->disks.items[index];
    const Pb__Disk *named = map_disk(commit->map, disk->number);
    if (disk_has_failed(disk))
        return OK;
    status code = disk_label(disk, commit->map);
    commit->written[disk->number] = code == OK;
    commit->has_new_failure |=
        code != OK && code != ERR_UNAVAILABLE && named->intake == INTAKE_OPEN;
    return code;
}

static status begin_epoch(struct local *local, struct map *draft)
{
    Pb__Map *header = map_header(draft);
    Pb__Fork *fork = field_add(&header->forks, &header->n_forks, &pb__fork__descriptor);
    if (!fork)
        return error_memory();
    fork->epoch = header->epoch;
    fork->version = MAX(local->tried_version, header->version);
    while (!local->minority_epoch || local->minority_epoch == header->epoch)
        env_random(local->env, &local->minority_epoch, sizeof local->minority_epoch);
    header->epoch = local->minority_epoch;
    return OK;
}

/* Writes the labels, and leaves in `with` the disks that have them. Sets `counts` if those are
 * enough for the change to hold. */
static status try_commit(struct local *local, struct map *draft, bool *with, struct error *failure,
                         bool *counts)
{
    Pb__Map *header = map_header(draft);
    bool is_minority = !local_is_majority(local->map, with) || !local_is_majority(draft, with);
    if (is_minority && !header->has_minority_epoch)
        TRY(begin_epoch(local, draft));
    header->has_minority_epoch = is_minority;
    header->version = local->tried_version = MAX(local->tried_version, header->version) + 1;
    header->changed_ns = MAX(env_wall_ns(local->env), header->changed_ns + 1);

    struct commit commit = {local, draft, local->disks.count, with, false, false};
    memset(with, 0, map_disk_count(draft));
    error_keep(failure, pool_for_each(local->pool, commit.disk_count + 1, LABEL_THREADS,
                                      write_label, &commit));
    *counts = is_minority ? commit.is_in_folder && check_enough(local->map, with) == OK
                          : local_is_majority(local->map, with) && local_is_majority(draft, with);
    if (*counts && commit.has_new_failure)
        env_log(local->env, LOG_WARNING, "a label is out of date: %s", failure->message);
    return OK;
}

static status commit_map(struct local *local, struct map *draft)
{
    struct error failure = {0};
    bool counts = false;
    bool *with = coordinator_disks_with(&local->coordinator, draft, DISK_FLAG_UP);
    status code = with ? check_enough(local->map, with) : error_memory();
    if (code == OK)
        code = try_commit(local, draft, with, &failure, &counts);
    /* The disks that took it may be enough without a majority. */
    if (code == OK && !counts && !map_header(draft)->has_minority_epoch &&
        check_enough(local->map, with) == OK)
        code = try_commit(local, draft, with, &failure, &counts);
    free(with);
    if (code != OK || counts)
        return code;
    if (failure.code == OK)
        return error_new(ERR_IO, "too many disks have failed");
    return error_raise(&failure) == ERR_UNAVAILABLE ? ERR_IO : failure.code;
}

static status local_change(struct coordinator *coordinator, map_edit edit, void *context)
{
    struct local *local = local_of(coordinator);
    SCOPED_MAP *draft = NULL;
    monitor_lock(local->changing);
    status code = map_copy(local->map, &draft);
    if (code == OK)
        code = edit(context, draft);
    if (code == OK)
        code = commit_map(local, draft);
    if (code == OK) {
        monitor_lock(local->monitor);
        struct map *old = local->map;
        local->map = draft;
        draft = old;
        monitor_unlock(local->monitor);
    }
    monitor_unlock(local->changing);
    return code;
}

const struct coordinator_ops local_ops = {
    local_map,       local_change,  local_disk_flags, local_describe_absent, local_membership,
    local_may_claim, local_refresh, local_hold,       local_oldest_job,      local_disk_version};
