#include "storaged/disk/ballast.h"

#include "storaged/disk/disk_space.h"

#include <stdlib.h>

#define BALLAST_FILE "ballast"

enum {
    CHUNK_BYTES = 64 << 10,
    /* In reserves. With more free than this, the ballast follows the size of the store. */
    ROOMY = 16,
    LEAST_BYTES = 256 << 10,
    BASE_BYTES = 3 << 19,
    PART_OF_STORE = 256,
    LARGE_BYTES = 16 << 20
};

static const int64_t check_pause_ns = 50 * MILLISECOND_NS;

static status open_ballast(const struct disk *disk, enum open_mode mode, struct file **out)
{
    char path[PATH_MAX];
    TRY(path_join(path, disk->path, BALLAST_FILE));
    return disk->env->vfs->open(disk->env->vfs, path, mode, out);
}

uint64_t disk_ballast_bytes(struct disk *disk)
{
    struct file *file = NULL;
    uint64_t size = 0;
    if (open_ballast(disk->ballast_owner, OPEN_READ, &file) != OK ||
        file->ops->size(file, &size) != OK)
        size = 0;
    file_close(file);
    return size;
}

/* Random, so that a file system cannot compress it away. */
static void fill(const struct env *env, struct file *file, uint64_t from, uint64_t to)
{
    uint8_t *chunk = malloc(CHUNK_BYTES);
    if (chunk)
        env_random(env, chunk, CHUNK_BYTES);
    while (chunk && from < to && file->ops->write(file, chunk, CHUNK_BYTES, from) == OK)
        from += CHUNK_BYTES;
    free(chunk);
}

static uint64_t bytes_wanted(const struct disk *owner, const struct disk_list *all,
                             struct space space)
{
    uint64_t reserve = disk_reserve_of(space.total_bytes), used_bytes = 0;
    for (size_t i = 0; i < all->count; i++) {
        struct disk *disk = all->items[i];
        monitor_lock(disk->monitor);
        used_bytes += disk->ballast_owner == owner ? disk->used_bytes : 0;
        monitor_unlock(disk->monitor);
    }
    uint64_t modest =
        MIN(BASE_BYTES, MAX(LEAST_BYTES, 2 * used_bytes / LEAST_BYTES * LEAST_BYTES)) +
        used_bytes / PART_OF_STORE / MIB * MIB;
    return MIN(reserve * 3 / 4, space.free_bytes < ROOMY * reserve ? UINT64_MAX : modest);
}

/* A failure only leaves less of it, and the next check tries again. */
static void resize(struct disk *disk, const struct disk_list *all)
{
    struct space space;
    struct file *file = NULL;
    if (disk->env->vfs->space(disk->env->vfs, disk->path, &space) != OK || space.total_bytes == 0)
        return;
    uint64_t wanted = bytes_wanted(disk, all, space), size = disk_ballast_bytes(disk);
    if (size > 2 * wanted && open_ballast(disk, OPEN_WRITE, &file) == OK) {
        (void)file->ops->truncate(file, wanted);
        file_close(file);
        return;
    }
    /* It may take half of the reserve, so that a store which is still full gets some back. */
    uint64_t spare =
        space.free_bytes - MIN(space.free_bytes, disk_reserve_of(space.total_bytes) / 2);
    wanted = MIN(wanted, size + spare / CHUNK_BYTES * CHUNK_BYTES);
    if (wanted > size && open_ballast(disk, size ? OPEN_WRITE : OPEN_REPLACE, &file) == OK &&
        file->ops->allocate(file, wanted) == ERR_IO)
        fill(disk->env, file, size, wanted);
    file_close(file);
}

void disk_adjust_ballast(struct disk *disk, const struct disk_list *all)
{
    struct disk *owner = disk->ballast_owner;
    monitor_lock(owner->ballasting);
    int64_t now_ns = env_now_ns(owner->env);
    if (now_ns >= owner->ballast_due_ns) {
        owner->ballast_due_ns = now_ns + check_pause_ns;
        resize(owner, all);
    }
    monitor_unlock(owner->ballasting);
}

void disks_adjust_ballast(const struct disk_list *all, struct coordinator *coordinator)
{
    for (size_t i = 0; i < all->count; i++)
        if (coordinator_disk_is_up(coordinator, all->items[i]->number))
            disk_adjust_ballast(all->items[i], all);
}

bool disk_drop_ballast(struct disk *disk, bool only_half)
{
    struct disk *owner = disk->ballast_owner;
    struct file *file = NULL;
    struct error cause = {0};
    error_keep(&cause, ERR_FULL);
    monitor_lock(owner->ballasting);
    uint64_t size = disk_ballast_bytes(owner);
    bool has_dropped = size >= (only_half ? LARGE_BYTES : 1) &&
                       open_ballast(owner, OPEN_WRITE, &file) == OK &&
                       file->ops->truncate(file, only_half ? size / 2 : 0) == OK;
    /* A journalling file system frees the blocks only once that is committed. */
    if (has_dropped)
        (void)file->ops->sync(file);
    file_close(file);
    monitor_unlock(owner->ballasting);
    (void)error_raise(&cause);
    return has_dropped;
}
