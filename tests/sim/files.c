#include "sim/files.h"

#include "sim/sickness.h"
#include "sim/stage.h"
#include "storaged/disk/disk_space.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const uint64_t disk_bytes = 1024 * MIB;
static const uint64_t cramped_room_bytes = 2 * MIB;

struct open_file {
    struct file file;
    struct files *files;
    struct inode *inode;
    bool holds_lock;
    char path[PLATTER_PATH_BYTES];
};

static struct files *files_of(const struct vfs *vfs)
{
    return CONTAINER_OF(vfs, struct files, vfs);
}

static struct open_file *opened(struct file *file)
{
    return CONTAINER_OF(file, struct open_file, file);
}

static bool has_trouble(const struct files *files, enum trouble trouble, const char *path)
{
    return files->trouble == trouble &&
           (strcmp(path, files->troubled) == 0 || path_below(path, files->troubled));
}

static void await_disk(const struct files *files, bool changes, const char *path)
{
    for (unsigned rounds = 0; has_trouble(files, TROUBLE_HUNG, path) ||
                              (changes && has_trouble(files, TROUBLE_FROZEN, path));
         rounds++) {
        stage_count(EVENT_HUNG_CALL, rounds == 0);
        sleep_ns(200 * MILLISECOND_NS);
    }
}

/* The call's effect follows with no pause, so it is all or nothing to a crash. */
static status begin(struct files *files, enum trouble kind, const char *path)
{
    static const enum event events[] = {[TROUBLE_READS] = EVENT_READ_ERROR,
                                        [TROUBLE_WRITES] = EVENT_WRITE_ERROR,
                                        [TROUBLE_SYNCS] = EVENT_SYNC_ERROR};
    if (kind == TROUBLE_SYNCS)
        sleep_ns(pick_ns(0, (one_in(200) ? 300 : 4) * MILLISECOND_NS));
    else if (one_in(4))
        sleep_ns(pick_ns(0, MILLISECOND_NS / 2));
    await_disk(files, kind != TROUBLE_READS, path);
    if (kind == TROUBLE_WRITES && has_trouble(files, TROUBLE_READ_ONLY, path)) {
        stage_count(EVENT_READ_ONLY, 1);
        return error_errno(EROFS, "cannot write %s", path);
    }
    if (kind != TROUBLE_READS && files->before_change)
        files->before_change(files->context);
    if ((files->calls_left && --files->calls_left == 0) ||
        (has_trouble(files, kind, path) && one_in(files->odds))) {
        stage_count(events[kind], 1);
        return error_errno(EIO, "cannot use %s", path);
    }
    return OK;
}

static status missing(const char *path)
{
    return error_errno(ENOENT, "cannot use %s", path);
}

/* ---- An open file ---- */

static status read_file(struct file *file, void *out, size_t size, uint64_t offset)
{
    const struct open_file *self = opened(file);
    TRY(begin(self->files, TROUBLE_READS, self->path));
    if (size && offset + size > self->inode->seen.size)
        return error_new(ERR_CORRUPT, "%s is cut short", self->path);
    if (size)
        memcpy(out, self->inode->seen.data + offset, size);
    return OK;
}

static status write_file(struct file *file, const void *data, size_t size, uint64_t offset)
{
    const struct open_file *self = opened(file);
    status code = begin(self->files, TROUBLE_WRITES, self->path);
    if (code == OK && offset + size > self->inode->seen.size &&
        has_trouble(self->files, TROUBLE_FULL, self->path)) {
        stage_count(EVENT_FULL, 1);
        code = error_errno(ENOSPC, "cannot write %s", self->path);
    }
    stage.spared++;
    inode_write(self->inode, data, code == OK || !size ? size : pick(size), offset);
    stage.spared--;
    return code;
}

static status sync_file(struct file *file)
{
    const struct open_file *self = opened(file);
    status code = begin(self->files, TROUBLE_SYNCS, self->path);
    stage.spared++;
    (code == OK ? inode_sync : inode_forget_writes)(self->inode);
    stage.spared--;
    return code;
}

static status truncate_file(struct file *file, uint64_t size)
{
    const struct open_file *self = opened(file);
    TRY(begin(self->files, TROUBLE_WRITES, self->path));
    stage.spared++;
    inode_resize(self->inode, size);
    stage.spared--;
    return OK;
}

static status measure_file(struct file *file, uint64_t *size)
{
    TRY(begin(opened(file)->files, TROUBLE_READS, opened(file)->path));
    *size = opened(file)->inode->seen.size;
    return OK;
}

static void read_ahead(struct file *file, uint64_t offset, size_t size)
{
    (void)file, (void)offset, (void)size;
}

/* The room that a disk has is made up, so ballast would only take memory. */
static status allocate(struct file *file, uint64_t size)
{
    (void)file, (void)size;
    return OK;
}

static void close_file(struct file *file)
{
    if (opened(file)->holds_lock)
        opened(file)->inode->is_locked = false;
    free(opened(file));
}

/* ---- Names ---- */

static status hand_out(struct files *files, const char *path, struct inode *inode,
                       struct file **out)
{
    static const struct file_ops ops = {read_file,     write_file,   sync_file,
                                        truncate_file, measure_file, read_ahead,
                                        close_file,    allocate,     .read_cached = NULL};
    struct open_file *self = malloc(sizeof *self);
    if (!self)
        return error_memory();
    *self = (struct open_file){{&ops}, files, inode, false, ""};
    (void)snprintf(self->path, sizeof self->path, "%s", path);
    *out = &self->file;
    return OK;
}

static status create(struct files *files, const char *path, bool is_folder, struct inode **out)
{
    if (platter_find(&files->platter, path))
        return error_errno(EEXIST, "cannot create %s", path);
    if (!platter_has_parent(&files->platter, path))
        return missing(path);
    stage.spared++;
    *out = platter_create(&files->platter, path, is_folder);
    stage.spared--;
    return OK;
}

static status open_file(const struct vfs *vfs, const char *path, enum open_mode mode,
                        struct file **out)
{
    struct files *files = files_of(vfs);
    bool creates = mode == OPEN_CREATE || mode == OPEN_REPLACE;
    if (sickness_strikes(SICK_NO_DESCRIPTORS))
        return error_errno(EMFILE, "cannot open %s", path);
    TRY(begin(files, creates ? TROUBLE_WRITES : TROUBLE_READS, path));
    struct inode *inode = platter_find(&files->platter, path);
    if (mode == OPEN_REPLACE && inode) {
        stage.spared++;
        inode_resize(inode, 0);
        stage.spared--;
    } else if (creates) {
        TRY(create(files, path, false, &inode));
    }
    return inode ? hand_out(files, path, inode, out) : missing(path);
}

static status lock_folder(const struct vfs *vfs, const char *folder, bool creates,
                          struct file **out)
{
    (void)creates;
    TRY(begin(files_of(vfs), TROUBLE_READS, folder));
    struct inode *inode = platter_find(&files_of(vfs)->platter, folder);
    if (!inode || inode->is_locked)
        return inode ? error_errno(EWOULDBLOCK, "cannot lock %s", folder) : missing(folder);
    TRY(hand_out(files_of(vfs), folder, inode, out));
    inode->is_locked = opened(*out)->holds_lock = true;
    return OK;
}

static status make_folder(const struct vfs *vfs, const char *path)
{
    struct inode *inode;
    if (strcmp(path, "/") == 0)
        return error_errno(EEXIST, "cannot create %s", path);
    TRY(begin(files_of(vfs), TROUBLE_WRITES, path));
    return create(files_of(vfs), path, true, &inode);
}

static status sync_folder(const struct vfs *vfs, const char *path)
{
    struct platter *platter = &files_of(vfs)->platter;
    bool is_root = strcmp(path, "/") == 0;
    TRY(begin(files_of(vfs), TROUBLE_SYNCS, path));
    if (!is_root && !platter_find(platter, path))
        return missing(path);
    stage.spared++;
    platter_sync_folder(platter, is_root ? "" : path);
    stage.spared--;
    return OK;
}

static status rename_file(const struct vfs *vfs, const char *from, const char *to)
{
    struct platter *platter = &files_of(vfs)->platter;
    TRY(begin(files_of(vfs), TROUBLE_WRITES, from));
    if (!platter_find(platter, from))
        return missing(from);
    for (size_t i = 0; i < platter->seen.count; i++)
        if (path_lies_in(platter->seen.items[i].path, from))
            return error_errno(ENOTEMPTY, "cannot remove %s", from);
    stage.spared++;
    platter_rename(platter, from, to);
    stage.spared--;
    return OK;
}

static status remove_file(const struct vfs *vfs, const char *path)
{
    return rename_file(vfs, path, "");
}

static status list_folder(const struct vfs *vfs, const char *folder, vfs_visit visit, void *context)
{
    const struct platter *platter = &files_of(vfs)->platter;
    struct links found = {0};
    TRY(begin(files_of(vfs), TROUBLE_READS, folder));
    status code = platter_find(platter, folder) ? OK : missing(folder);
    for (size_t i = 0; code == OK && i < platter->seen.count; i++)
        if (path_lies_in(platter->seen.items[i].path, folder))
            code = ARRAY_PUSH(&found, platter->seen.items[i]);
    while (code == OK && found.count) {
        struct link *slot = &found.items[pick(found.count)], link = *slot;
        *slot = found.items[--found.count];
        code = visit(context, path_below(link.path, folder), link.inode->seen.size);
    }
    free(found.items);
    return code;
}

static uint32_t hash_disk(const char *folder)
{
    return crc32c(0, folder, 1 + strcspn(folder + 1, "/"));
}

static status measure_space(const struct vfs *vfs, const char *folder, struct space *out)
{
    struct files *files = files_of(vfs);
    await_disk(files, false, folder);
    if (!platter_find(&files->platter, folder))
        return missing(folder);
    bool is_full = has_trouble(files, TROUBLE_FULL, folder);
    stage_count(EVENT_FULL, is_full);
    uint64_t free_bytes =
        files->is_cramped ? disk_reserve_of(disk_bytes) + cramped_room_bytes : disk_bytes;
    *out = (struct space){disk_bytes, is_full ? 0 : free_bytes, hash_disk(folder)};
    return OK;
}

static status resolve(const struct vfs *vfs, const char *folder, char out[PATH_MAX])
{
    (void)snprintf(out, PATH_MAX, "%s", folder);
    return platter_find(&files_of(vfs)->platter, folder) ? OK : missing(folder);
}

static status find_device(const struct vfs *vfs, const char *folder, uint64_t *out)
{
    const char *machine = files_of(vfs)->machine;
    *out = (uint64_t)crc32c(0, machine, strlen(machine)) << 32 | hash_disk(folder);
    return OK;
}

static status check_writes(const struct vfs *vfs, const char *folder)
{
    await_disk(files_of(vfs), true, folder);
    return has_trouble(files_of(vfs), TROUBLE_READ_ONLY, folder)
               ? error_errno(EROFS, "cannot write to %s", folder)
               : OK;
}

void files_begin(struct files *files, const char *machine)
{
    files->vfs = (struct vfs){open_file,   lock_folder, make_folder,  sync_folder,
                              rename_file, remove_file, list_folder,  measure_space,
                              resolve,     find_device, check_writes, NULL};
    files->machine = machine;
}

void files_unlock(struct files *files)
{
    for (struct inode *inode = files->platter.inodes; inode; inode = inode->next)
        inode->is_locked = false;
}
