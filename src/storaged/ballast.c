/* Ballast: room that nothing else can take, so that a store on a full file system can be emptied.
 */
#include "storaged/disk.h"

#include <stdlib.h>

#define BALLAST_FILE "ballast"

enum {
    PIECE_BYTES = 64 << 10,
    /* In reserves. With more free than this, a disk needs none. */
    ROOMY = 16
};

static const int64_t check_pause_ns = 50 * MILLISECOND_NS;

/* Random, so that a file system cannot compress it away. */
static status fill(const struct env *env, const char *path, uint64_t size)
{
    uint8_t *piece = malloc(PIECE_BYTES);
    struct file *file = NULL;
    status code = piece ? env->vfs->open(env->vfs, path, OPEN_CREATE, &file) : error_memory();
    if (code == OK)
        env_random(env, piece, PIECE_BYTES);
    for (uint64_t offset = 0; code == OK && offset < size; offset += PIECE_BYTES)
        code = file->ops->write(file, piece, PIECE_BYTES, offset);
    file_close(file);
    free(piece);
    return code;
}

static void mind(const struct disk *disk)
{
    const struct vfs *vfs = disk->env->vfs;
    struct space space;
    char path[PATH_MAX];
    if (vfs->space(vfs, disk->path, &space) != OK || space.total_bytes == 0 ||
        path_join(path, disk->path, BALLAST_FILE) != OK)
        return;
    uint64_t reserve = disk_reserve_of(space.total_bytes), size = reserve * 3 / 4;
    /* It is a help and no promise, so a failure changes nothing. */
    if (space.free_bytes < reserve / 2)
        (void)vfs->remove(vfs, path);
    else if (space.free_bytes >= reserve + size && space.free_bytes < ROOMY * reserve)
        (void)fill(disk->env, path, size);
}

void disk_mind_ballast(struct disk *disk, const struct disk_list *all)
{
    for (size_t i = 0; i < all->count && all->items[i] != disk; i++)
        if (all->items[i]->file_system == disk->file_system)
            return;
    monitor_lock(disk->labelling);
    int64_t now_ns = env_now_ns(disk->env);
    if (now_ns >= disk->ballast_due_ns) {
        disk->ballast_due_ns = now_ns + check_pause_ns;
        mind(disk);
    }
    monitor_unlock(disk->labelling);
}
