#include "storaged/disk/foreign_disks.h"

#include "storaged/disk/disk_space.h"

#include <stdlib.h>
#include <string.h>

#define FOREIGN_INDEX_FOLDER "guest-index"

struct foreign_disk {
    struct disk *disk; /* NULL once it is released */
    unsigned readers;
};

struct foreign_disks {
    struct transport transport;
    const struct env *env;
    char index_path[PATH_MAX];
    struct index *index; /* NULL until there is a disk */
    struct disk_numbers numbers;
    struct monitor *monitor; /* guards the items of `all` */
    struct ARRAY_OF(struct foreign_disk) all;
};

/* With the monitor held. */
static struct foreign_disk *find_foreign_disk(const struct foreign_disks *set, uint32_t number)
{
    for (size_t i = 0; i < set->all.count; i++)
        if (set->all.items[i].disk && set->all.items[i].disk->number == number)
            return &set->all.items[i];
    return NULL;
}

struct foreign_read_call {
    struct foreign_disks *set;
    struct foreign_disk *foreign;
    struct disk *disk;
};

static status reading_begin(struct transport *transport, uint32_t number,
                            struct foreign_read_call *reading)
{
    struct foreign_disks *set = reading->set =
        CONTAINER_OF(transport, struct foreign_disks, transport);
    monitor_lock(set->monitor);
    if ((reading->foreign = find_foreign_disk(set, number))) {
        reading->disk = reading->foreign->disk;
        reading->foreign->readers++;
    }
    monitor_unlock(set->monitor);
    return reading->foreign ? OK : error_new(ERR_IO, "disk %u is absent", number);
}

static status reading_end(const struct foreign_read_call *reading, status code)
{
    monitor_lock(reading->set->monitor);
    reading->foreign->readers--;
    monitor_wake_all(reading->set->monitor);
    monitor_unlock(reading->set->monitor);
    return code;
}

static status serve_survey(struct transport *transport, uint32_t number, struct prefix prefix,
                           uint32_t fence, struct holdings *out)
{
    struct foreign_read_call reading;
    ASSERT(fence == 0);
    TRY(reading_begin(transport, number, &reading));
    return reading_end(&reading, disk_survey(reading.disk, prefix, out));
}

static status serve_read_record(struct transport *transport, uint32_t number,
                                struct record_id record, enum read_depth depth, struct buffer *out)
{
    struct foreign_read_call reading;
    TRY(reading_begin(transport, number, &reading));
    return reading_end(&reading, disk_read_record(reading.disk, record, depth, out));
}

static status serve_fetch(struct transport *transport, uint32_t number, struct extent *extents,
                          size_t count, uint8_t *out)
{
    struct foreign_read_call reading;
    TRY(reading_begin(transport, number, &reading));
    return reading_end(&reading, disk_fetch(reading.disk, extents, count, out));
}

static status serve_describe(struct transport *transport, uint32_t number, struct disk_status *out)
{
    struct foreign_read_call reading;
    TRY(reading_begin(transport, number, &reading));
    return reading_end(&reading, disk_describe(reading.disk, out));
}

status foreign_disks_new(const struct env *env, const char *folder, struct foreign_disks **out)
{
    static const struct disk_calls ops = {.survey = serve_survey,
                                          .read_record = serve_read_record,
                                          .fetch = serve_fetch,
                                          .describe = serve_describe};
    struct foreign_disks *set = malloc(sizeof *set);
    if (!set)
        return error_memory();
    *set = (struct foreign_disks){{.disk = &ops}, env, .monitor = monitor_new(env)};
    status code =
        set->monitor ? path_join(set->index_path, folder, FOREIGN_INDEX_FOLDER) : error_memory();
    if (code == OK)
        *out = set;
    else
        foreign_disks_free(set);
    return code;
}

void foreign_disks_free(struct foreign_disks *set)
{
    if (!set)
        return;
    for (size_t i = 0; i < set->all.count; i++)
        disk_close(set->all.items[i].disk);
    index_close(set->index);
    if (set->index)
        (void)kv_destroy(set->index_path);
    free(set->all.items);
    free(set->numbers.items);
    monitor_free(set->monitor);
    free(set);
}

status foreign_disks_admit(struct foreign_disks *set, const char *path, const struct map *map,
                           uint32_t number)
{
    char resolved[PATH_MAX];
    struct disk *disk;
    if (disk_numbers_have(&set->numbers, number))
        return error_new(ERR_INVALID, "it is named twice, or is a copy of another");
    TRY(set->env->vfs->resolve(set->env->vfs, path, resolved));
    TRY(ARRAY_RESERVE(&set->numbers, 1));
    TRY(ARRAY_RESERVE(&set->all, 1));
    /* What is left of an earlier start may be of another copy. */
    if (!set->index) {
        TRY(kv_destroy(set->index_path));
        TRY(index_open(set->env, set->index_path, map, (struct index_policy){0}, &set->index));
    }
    TRY(disk_open(set->env, resolved, map, number, &disk));
    status code = disk_replay(disk, set->index, map);
    if (code != OK) {
        disk_close(disk);
        return code;
    }
    set->numbers.items[set->numbers.count++] = number;
    set->all.items[set->all.count++] = (struct foreign_disk){disk, 0};
    return OK;
}

const struct disk_numbers *foreign_disks_numbers(const struct foreign_disks *set)
{
    return &set->numbers;
}

struct transport *foreign_disks_transport(struct foreign_disks *set)
{
    return &set->transport;
}

bool foreign_disks_have(struct foreign_disks *set, uint32_t number, const char *path)
{
    if (!set)
        return false;
    monitor_lock(set->monitor);
    const struct foreign_disk *foreign = find_foreign_disk(set, number);
    bool has = foreign && strcmp(foreign->disk->path, path) == 0;
    monitor_unlock(set->monitor);
    return has;
}

void foreign_disks_release(struct foreign_disks *set, uint32_t number)
{
    struct disk *disk = NULL;
    monitor_lock(set->monitor);
    struct foreign_disk *foreign = find_foreign_disk(set, number);
    if (foreign) {
        disk = foreign->disk;
        foreign->disk = NULL;
    }
    while (foreign && foreign->readers)
        monitor_wait(set->monitor);
    monitor_unlock(set->monitor);
    disk_close(disk);
}
