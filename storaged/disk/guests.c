#include "storaged/disk/guests.h"

#include "storaged/index/kv.h"

#include <stdlib.h>
#include <string.h>

#define GUEST_INDEX_FOLDER "guest-index"

struct guest {
    struct disk *disk; /* NULL once it is released */
    unsigned readers;
};

struct guests {
    struct transport transport;
    const struct env *env;
    char index_path[PATH_MAX];
    struct index *index; /* NULL until there is a guest */
    struct disk_numbers numbers;
    struct monitor *monitor; /* guards each guest */
    struct ARRAY_OF(struct guest) all;
};

/* With the monitor held. */
static struct guest *find_guest(const struct guests *guests, uint32_t number)
{
    for (size_t i = 0; i < guests->all.count; i++)
        if (guests->all.items[i].disk && guests->all.items[i].disk->number == number)
            return &guests->all.items[i];
    return NULL;
}

struct reading {
    struct guests *guests;
    struct guest *guest;
    struct disk *disk;
};

static status reading_begin(struct transport *transport, uint32_t number, struct reading *reading)
{
    struct guests *guests = reading->guests = CONTAINER_OF(transport, struct guests, transport);
    monitor_lock(guests->monitor);
    if ((reading->guest = find_guest(guests, number))) {
        reading->disk = reading->guest->disk;
        reading->guest->readers++;
    }
    monitor_unlock(guests->monitor);
    return reading->guest ? OK : error_new(ERR_IO, "disk %u is absent", number);
}

static status reading_end(const struct reading *reading, status code)
{
    monitor_lock(reading->guests->monitor);
    reading->guest->readers--;
    monitor_wake_all(reading->guests->monitor);
    monitor_unlock(reading->guests->monitor);
    return code;
}

static status serve_survey(struct transport *transport, uint32_t number, struct prefix prefix,
                           uint32_t fence, struct holdings *out)
{
    struct reading reading;
    ASSERT(fence == 0);
    TRY(reading_begin(transport, number, &reading));
    return reading_end(&reading, disk_survey(reading.disk, prefix, out));
}

static status serve_read_record(struct transport *transport, uint32_t number,
                                struct record_id record, enum read_depth depth, struct buffer *out)
{
    struct reading reading;
    TRY(reading_begin(transport, number, &reading));
    return reading_end(&reading, disk_read_record(reading.disk, record, depth, out));
}

static status serve_fetch(struct transport *transport, uint32_t number, struct extent *extents,
                          size_t count, uint8_t *out)
{
    struct reading reading;
    TRY(reading_begin(transport, number, &reading));
    return reading_end(&reading, disk_fetch(reading.disk, extents, count, out));
}

static status serve_describe(struct transport *transport, uint32_t number, struct disk_status *out)
{
    struct reading reading;
    TRY(reading_begin(transport, number, &reading));
    return reading_end(&reading, disk_describe(reading.disk, out));
}

status guests_new(const struct env *env, const char *folder, struct guests **out)
{
    static const struct transport_ops ops = {.survey = serve_survey,
                                             .read_record = serve_read_record,
                                             .fetch = serve_fetch,
                                             .describe = serve_describe};
    struct guests *guests = malloc(sizeof *guests);
    if (!guests)
        return error_memory();
    *guests = (struct guests){{&ops}, env, .monitor = monitor_new(env)};
    status code = guests->monitor ? path_join(guests->index_path, folder, GUEST_INDEX_FOLDER)
                                  : error_memory();
    if (code == OK)
        *out = guests;
    else
        guests_free(guests);
    return code;
}

void guests_free(struct guests *guests)
{
    if (!guests)
        return;
    for (size_t i = 0; i < guests->all.count; i++)
        disk_close(guests->all.items[i].disk);
    index_close(guests->index);
    if (guests->index)
        (void)kv_destroy(guests->index_path);
    free(guests->all.items);
    free(guests->numbers.items);
    monitor_free(guests->monitor);
    free(guests);
}

status guests_admit(struct guests *guests, const char *path, const struct map *map, uint32_t number)
{
    char resolved[PATH_MAX];
    struct disk *disk;
    if (disk_numbers_have(&guests->numbers, number))
        return error_new(ERR_INVALID, "it is named twice, or is a copy of another");
    TRY(guests->env->vfs->resolve(guests->env->vfs, path, resolved));
    TRY(ARRAY_RESERVE(&guests->numbers, 1));
    TRY(ARRAY_RESERVE(&guests->all, 1));
    /* What is left of an earlier start may be of another copy. */
    if (!guests->index) {
        TRY(kv_destroy(guests->index_path));
        TRY(index_open(guests->env, guests->index_path, map, &guests->index));
    }
    TRY(disk_open(guests->env, resolved, map, number, &disk));
    status code = disk_replay(disk, guests->index, map);
    if (code != OK) {
        disk_close(disk);
        return code;
    }
    guests->numbers.items[guests->numbers.count++] = number;
    guests->all.items[guests->all.count++] = (struct guest){disk, 0};
    return OK;
}

const struct disk_numbers *guests_numbers(const struct guests *guests)
{
    return &guests->numbers;
}

struct transport *guests_transport(struct guests *guests)
{
    return &guests->transport;
}

bool guests_have(struct guests *guests, uint32_t number, const char *path)
{
    if (!guests)
        return false;
    monitor_lock(guests->monitor);
    const struct guest *guest = find_guest(guests, number);
    bool has = guest && strcmp(guest->disk->path, path) == 0;
    monitor_unlock(guests->monitor);
    return has;
}

void guests_release(struct guests *guests, uint32_t number)
{
    struct disk *disk = NULL;
    monitor_lock(guests->monitor);
    struct guest *guest = find_guest(guests, number);
    if (guest) {
        disk = guest->disk;
        guest->disk = NULL;
    }
    while (guest && guest->readers)
        monitor_wait(guests->monitor);
    monitor_unlock(guests->monitor);
    disk_close(disk);
}
