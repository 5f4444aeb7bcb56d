#include "storaged/disk/disk_space.h"

#include "storaged/disk/ballast.h"

#include <stdio.h>

enum {
    /* With less than this free, a disk is not asked to take even the smallest records. */
    LEAST_FREE_BYTES = 64 << 10
};

/* A quota, or a lack of inodes, shows only in a write that fails. So that is believed for a while.
 */
static const int64_t refusal_life_ns = 10 * SECOND_NS;

uint64_t disk_reserve_of(uint64_t total_bytes)
{
    return MIN(MAX(total_bytes / 32, MIN(4 * MIB, total_bytes / 4)), 256 * MIB);
}

/* A full disk must have room to rewrite a container, even if its ballast is all that it has. */
struct space disk_size_containers(struct disk *disk)
{
    struct space space = {0};
    uint64_t bytes = 48 * MIB;
    if (disk->env->vfs->space(disk->env->vfs, disk->path, &space) == OK && space.total_bytes)
        bytes = MIN(bytes, disk_reserve_of(space.total_bytes) / 4);
    disk->container_bytes =
        disk->capacity_bytes ? MIN(bytes, disk_reserve_of(disk->capacity_bytes) / 4) : bytes;
    return space;
}

void disk_set_capacity(struct disk *disk, uint64_t capacity_bytes)
{
    monitor_lock(disk->monitor);
    bool is_new = disk->capacity_bytes != capacity_bytes;
    disk->capacity_bytes = capacity_bytes;
    if (is_new)
        disk_size_containers(disk);
    monitor_unlock(disk->monitor);
}

/* Some network and user-space file systems report no size at all. */
static uint64_t free_of(struct space space)
{
    return space.total_bytes ? space.free_bytes : UINT64_MAX / 2;
}

/* For backups. With the monitor held. */
static uint64_t room_of(const struct disk *disk, struct space space)
{
    uint64_t room = free_of(space) - MIN(free_of(space), disk_reserve_of(space.total_bytes));
    uint64_t taken = disk->used_bytes + disk_reserve_of(disk->capacity_bytes);
    return disk->capacity_bytes ? MIN(room, disk->capacity_bytes - MIN(disk->capacity_bytes, taken))
                                : room;
}

/* Whoever may use the reserve may pass the capacity too, or a store could never be emptied. */
static status take_space(struct disk *disk, uint64_t size, uint64_t unwritten, bool use_reserve)
{
    struct space space;
    TRY(disk_handle_error(disk, disk->env->vfs->space(disk->env->vfs, disk->path, &space)));
    /* The file system does not know of these yet, and together they could use up the reserve. */
    if (!use_reserve)
        space.free_bytes -= MIN(space.free_bytes, unwritten);
    monitor_lock(disk->monitor);
    bool fits = size <= (use_reserve ? free_of(space) : room_of(disk, space));
    if (fits)
        disk->used_bytes += size;
    monitor_unlock(disk->monitor);
    return fits ? OK : error_new(ERR_FULL, "disk %s is full", disk->path);
}

status disk_take_space(struct disk *disk, uint64_t size, bool use_reserve)
{
    uint64_t unwritten = atomic_fetch_add(&disk->ballast_owner->unwritten_bytes, size);
    status code = take_space(disk, size, unwritten, use_reserve);
    if (code == ERR_FULL && use_reserve) {
        /* Another write may have dropped it just now. */
        (void)disk_drop_ballast(disk, false);
        code = take_space(disk, size, unwritten, use_reserve);
    }
    if (code != OK)
        disk_end_write(disk, size);
    return code;
}

void disk_end_write(struct disk *disk, uint64_t size)
{
    atomic_fetch_sub(&disk->ballast_owner->unwritten_bytes, size);
}

void disk_return_space(struct disk *disk, uint64_t size)
{
    monitor_lock(disk->monitor);
    disk->used_bytes -= size;
    monitor_unlock(disk->monitor);
}

status disk_handle_error(struct disk *disk, status code)
{
    if (code == OK || code == ERR_MEMORY)
        return code;
    if (code == ERR_FULL || code == ERR_REFUSED) {
        monitor_lock(disk->monitor);
        disk->refusal = code == ERR_FULL ? INTAKE_NO_SPACE : INTAKE_READ_ONLY;
        disk->refusal_ends_ns = env_now_ns(disk->env) + refusal_life_ns;
        monitor_unlock(disk->monitor);
        return ERR_FULL;
    }
    if (code != ERR_UNAVAILABLE)
        disk_fail(disk, error_message());
    return ERR_IO;
}

static status measure_intake(struct disk *disk, struct space *space, enum intake *out)
{
    const struct vfs *vfs = disk->env->vfs;
    TRY(vfs->space(vfs, disk->path, space));
    status code = vfs->check_writes(vfs, disk->path);
    if (code == ERR_REFUSED)
        *out = INTAKE_READ_ONLY;
    else if (code == OK && free_of(*space) < LEAST_FREE_BYTES &&
             disk_ballast_bytes(disk) < LEAST_FREE_BYTES)
        *out = INTAKE_NO_SPACE;
    return code == ERR_REFUSED ? OK : code;
}

status disk_describe(struct disk *disk, struct disk_status *out)
{
    struct space space = {0};
    *out = (struct disk_status){.device = disk->device};
    status measured = measure_intake(disk, &space, &out->intake);
    if (measured == ERR_MEMORY)
        return measured;
    out->state = disk_state(disk);
    if (out->state == DISK_OK && measured != OK)
        out->state = measured == ERR_UNAVAILABLE ? DISK_HUNG : DISK_FAILED;
    monitor_lock(disk->monitor);
    if (env_now_ns(disk->env) < disk->refusal_ends_ns)
        out->intake = MAX(out->intake, disk->refusal);
    out->used_bytes = disk->used_bytes;
    out->room_bytes = out->intake == INTAKE_OPEN && measured == OK ? room_of(disk, space) : 0;
    out->capacity_bytes = disk->capacity_bytes ? disk->capacity_bytes : space.total_bytes;
    monitor_unlock(disk->monitor);
    if (out->room_bytes < MIB)
        out->intake = MAX(out->intake, INTAKE_FULL);
    out->written_bytes = disk->written_bytes;
    out->read_bytes = disk->read_bytes;
    (void)snprintf(out->path, sizeof out->path, "%s", disk->path);
    return OK;
}
