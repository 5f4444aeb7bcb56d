#include "storaged/server/hung_disks.h"

#include "base/ticker.h"
#include "storaged/disk/label.h"

#include <stdlib.h>
#include <string.h>

static const int64_t try_pause_ns = SECOND_NS;
static const int64_t try_patience_ns = 5 * SECOND_NS;

struct hung_disk {
    char *path;
    /* It serves every try, so that a disk which goes on hanging holds only one thread. */
    struct watchdog *watchdog;
    atomic_bool is_awaited;
};

struct hung_disks {
    const struct env *env;
    struct disk_upkeep *upkeep;
    struct ticker *ticker;
    struct ARRAY_OF(struct hung_disk) all;
};

status hung_disks_new(const struct env *env, struct hung_disks **out)
{
    if (!(*out = calloc(1, sizeof **out)))
        return error_memory();
    (*out)->env = env;
    return OK;
}

status hung_disks_add(struct hung_disks *set, const char *path)
{
    struct env quiet = *set->env;
    quiet.log = (struct log){0};
    quiet.patience_ns = try_patience_ns;
    TRY(ARRAY_PUSH(&set->all, (struct hung_disk){.is_awaited = true}));
    struct hung_disk *disk = &set->all.items[set->all.count - 1];
    if (!(disk->path = strdup(path)))
        return error_memory();
    env_log(set->env, LOG_WARNING,
            "going on without disk %s, which hangs or is in use; it is taken back once it answers",
            path);
    return watchdog_new(&quiet, path, &disk->watchdog);
}

bool hung_disks_have(const struct hung_disks *set, const char *path)
{
    for (size_t i = 0; i < set->all.count; i++)
        if (set->all.items[i].is_awaited && strcmp(set->all.items[i].path, path) == 0)
            return true;
    return false;
}

static status try_disk(struct disk_upkeep *upkeep, const struct hung_disk *disk)
{
    const struct env *env = watchdog_env(disk->watchdog);
    struct label label;
    uint32_t number;
    TRY(label_read(env, disk->path, &label));
    map_release(label.map);
    if (env->vfs->check_writes(env->vfs, disk->path) == ERR_UNAVAILABLE)
        return ERR_UNAVAILABLE;
    SCOPED_MAP *map = coordinator_map(upkeep->server->coordinator);
    if (!label.has_disk_id ||
        !map_find_disk(map, (struct slice){label.disk_id, ID_BYTES}, &number) ||
        !disk_belongs_to(map, upkeep->server_number, number))
        return error_new(ERR_INVALID, "it is not enrolled for this server");
    return upkeep_resume_disk_at(upkeep, map, number, disk->path);
}

static void try_disks(void *context)
{
    struct hung_disks *set = context;
    for (size_t i = 0; i < set->all.count; i++) {
        struct hung_disk *disk = &set->all.items[i];
        if (!disk->is_awaited)
            continue;
        /* A disk that is coming back may fail a read or two first. */
        status code = try_disk(set->upkeep, disk);
        disk->is_awaited =
            code == ERR_UNAVAILABLE || code == ERR_RETRY || code == ERR_MEMORY || code == ERR_IO;
        if (code != OK && !disk->is_awaited)
            env_log(set->env, LOG_WARNING, "leaving out disk %s: %s", disk->path, error_message());
    }
}

status hung_disks_start(struct hung_disks *set, struct disk_upkeep *upkeep)
{
    set->upkeep = upkeep;
    return set->all.count ? ticker_start(set->env, try_pause_ns, try_disks, set, &set->ticker) : OK;
}

void hung_disks_stop(struct hung_disks *set)
{
    if (set)
        ticker_stop(set->ticker);
}

void hung_disks_free(struct hung_disks *set)
{
    if (!set)
        return;
    for (size_t i = 0; i < set->all.count; i++) {
        watchdog_free(set->all.items[i].watchdog);
        free(set->all.items[i].path);
    }
    free(set->all.items);
    free(set);
}
