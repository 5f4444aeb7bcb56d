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
    struct index *index; /* NULL until there is a guest */
    struct disk_numbers numbers;
    struct monitor *monitor; /* guards each guest */
    struct ARRAY_OF(struct foreign_disk) all;
};

/* With the monitor held. */
static struct foreign_disk *find_foreign_disk(const struct foreign_disks *foreign_disks,
                                              uint32_t number)
{
    for (size_t i = 0; i < foreign_disks->all.count; i++)
        if (foreign_disks->all.items[i].disk && foreign_disks->all.items[i].disk->number == number)
            return &foreign_disks->all.items[i];
    return NULL;
}

struct foreign_read_call {
    struct foreign_disks *foreign_disks;
    struct foreign_disk *foreign;
    struct disk *disk;
};

static status reading_begin(struct transport *transport, uint32_t number,
                            struct foreign_read_call *reading)
{
    struct foreign_disks *foreign_disks = reading->foreign_disks =
        CONTAINER_OF(transport, struct foreign_disks, transport);
    monitor_lock(foreign_disks->monitor);
    if ((reading->foreign = find_foreign_disk(foreign_disks, number))) {
        reading->disk = reading->foreign->disk;
        reading->foreign->readers++;
    }
    monitor_unlock(foreign_disks->monitor);
    return reading->foreign ? OK : error_new(ERR_IO, "disk %u is absent", number);
}

static status reading_end(const struct foreign_read_call *reading, status code)
{
    monitor_lock(reading->foreign_disks->monitor);
    reading->foreign->readers--;
    monitor_wake_all(reading->foreign_disks->monitor);
    monitor_unlock(reading->foreign_disks->monitor);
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
    struct foreign_disks *foreign_disks = malloc(sizeof *foreign_disks);
    if (!foreign_disks)
        return error_memory();
    *foreign_disks = (struct foreign_disks){{.disk = &ops}, env, .monitor = monitor_new(env)};
    status code = foreign_disks->monitor
                      ? path_join(foreign_disks->index_path, folder, FOREIGN_INDEX_FOLDER)
                      : error_memory();
    if (code == OK)
        *out = foreign_disks;
    else
        foreign_disks_free(foreign_disks);
    return code;
}

void foreign_disks_free(struct foreign_disks *foreign_disks)
{
    if (!foreign_disks)
        return;
    for (size_t i = 0; i < foreign_disks->all.count; i++)
        disk_close(foreign_disks->all.items[i].disk);
    index_close(foreign_disks->index);
    if (foreign_disks->index)
        (void)kv_destroy(foreign_disks->index_path);
    free(foreign_disks->all.items);
    free(foreign_disks->numbers.items);
    monitor_free(foreign_disks->monitor);
    free(foreign_disks);
}

status foreign_disks_admit(struct foreign_disks *foreign_disks, const char *path,
                           const struct map *map, uint32_t number)
{
    char resolved[PATH_MAX];
    struct disk *disk;
    if (disk_numbers_have(&foreign_disks->numbers, number))
        return error_new(ERR_INVALID, "it is named twice, or is a copy of another");
    TRY(foreign_disks->env->vfs->resolve(foreign_disks->env->vfs, path, resolved));
    TRY(ARRAY_RESERVE(&foreign_disks->numbers, 1));
    TRY(ARRAY_RESERVE(&foreign_disks->all, 1));
    /* What is left of an earlier start may be of another copy. */
    if (!foreign_disks->index) {
        TRY(kv_destroy(foreign_disks->index_path));
        TRY(index_open(foreign_disks->env, foreign_disks->index_path, map, &foreign_disks->index));
    }
    TRY(disk_open(foreign_disks->env, resolved, map, number, &disk));
    status code = disk_replay(disk, foreign_disks->index, map);
    if (code != OK) {
        disk_close(disk);
        return code;
    }
    foreign_disks->numbers.items[foreign_disks->numbers.count++] = number;
    foreign_disks->all.items[foreign_disks->all.count++] = (struct foreign_disk){disk, 0};
    return OK;
}

const struct disk_numbers *foreign_disks_numbers(const struct foreign_disks *foreign_disks)
{
    return &foreign_disks->numbers;
}

struct transport *foreign_disks_transport(struct foreign_disks *foreign_disks)
{
    return &foreign_disks->transport;
}

bool foreign_disks_have(struct foreign_disks *foreign_disks, uint32_t number, const char *path)
{
    if (!foreign_disks)
        return false;
    monitor_lock(foreign_disks->monitor);
    const struct foreign_disk *foreign = find_foreign_disk(foreign_disks, number);
    bool has = foreign && strcmp(foreign->disk->path, path) == 0;
    monitor_unlock(foreign_disks->monitor);
    return has;
}

void foreign_disks_release(struct foreign_disks *foreign_disks, uint32_t number)
{
    struct disk *disk = NULL;
    monitor_lock(foreign_disks->monitor);
    struct foreign_disk *foreign = find_foreign_disk(foreign_disks, number);
    if (foreign) {
        disk = foreign->disk;
        foreign->disk = NULL;
    }
    while (foreign && foreign->readers)
        monitor_wait(foreign_disks->monitor);
    monitor_unlock(foreign_disks->monitor);
    disk_close(disk);
}
