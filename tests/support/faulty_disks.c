#include "support/faulty_disks.h"

#include "base/vfs.h"
#include "support/test.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A change that no sync has covered yet. */
struct change {
    enum {
        WROTE,
        CREATED,
        RENAMED
    } kind;
    char path[512];
    uint64_t offset, size, size_before; /* WROTE */
    struct buffer before;               /* what a write or a rename replaced */
    bool replaced;
};

struct faulty_disks {
    struct vfs vfs;
    struct env env;
    struct monitor *monitor;
    uint64_t seed;
    long changes_left; /* negative: no cut is planned */
    bool cut;
    const char *failing, *unreadable, *stalling, *garbling;
    unsigned stalled;
    struct ARRAY_OF(struct change) changes;
};

struct faulty_file {
    struct file file;
    struct faulty_disks *disks;
    struct file *real;
    char path[512];
};

static struct faulty_disks *disks_of(const struct vfs *vfs)
{
    return CONTAINER_OF(vfs, struct faulty_disks, vfs);
}

static struct faulty_file *faulty_of(struct file *file)
{
    return CONTAINER_OF(file, struct faulty_file, file);
}

/* On success the monitor is held, until end_change. */
static status begin_change(struct faulty_disks *disks)
{
    monitor_lock(disks->monitor);
    if (disks->changes_left >= 0 && disks->changes_left-- == 0)
        disks->cut = true;
    if (!disks->cut)
        return OK;
    monitor_unlock(disks->monitor);
    return error_new(ERR_IO, "the power is off");
}

static status end_change(struct faulty_disks *disks, status code)
{
    monitor_unlock(disks->monitor);
    return code;
}

static void remember(struct faulty_disks *disks, const char *path, struct change change)
{
    ASSERT(snprintf(change.path, sizeof change.path, "%s", path) < (int)sizeof change.path);
    ASSERT(ARRAY_PUSH(&disks->changes, change) == OK);
}

static bool lies_in(const char *path, const char *folder)
{
    size_t length = (size_t)(strrchr(path, '/') - path);
    return strlen(folder) == length && strncmp(path, folder, length) == 0;
}

/* A file's sync covers its writes, and a folder's the names in it. */
static void cover(struct faulty_disks *disks, const char *path, bool folder)
{
    size_t kept = 0;
    for (size_t i = 0; i < disks->changes.count; i++) {
        struct change *change = &disks->changes.items[i];
        if (change->kind == WROTE ? !folder && strcmp(change->path, path) == 0
                                  : folder && lies_in(change->path, path))
            buffer_free(&change->before);
        else
            disks->changes.items[kept++] = *change;
    }
    disks->changes.count = kept;
}

static status faulty_read(struct file *file, void *out, size_t size, uint64_t offset)
{
    struct faulty_file *self = faulty_of(file);
    struct faulty_disks *disks = self->disks;
    monitor_lock(disks->monitor);
    disks->stalled += disks->stalling && strstr(self->path, disks->stalling);
    while (disks->stalling && strstr(self->path, disks->stalling))
        monitor_wait(disks->monitor);
    bool fails = disks->unreadable && strstr(self->path, disks->unreadable);
    monitor_unlock(disks->monitor);
    return fails ? error_new(ERR_IO, "cannot read %s", self->path)
                 : self->real->ops->read(self->real, out, size, offset);
}

static status faulty_write(struct file *file, const void *data, size_t size, uint64_t offset)
{
    struct faulty_file *self = faulty_of(file);
    struct file *real = self->real;
    TRY(begin_change(self->disks));
    struct change change = {.kind = WROTE, .offset = offset, .size = size};
    ASSERT(real->ops->size(real, &change.size_before) == OK);
    if (offset < change.size_before) {
        size_t overlap = MIN(size, change.size_before - offset);
        ASSERT(real->ops->read(real, buffer_extend(&change.before, overlap), overlap, offset) ==
               OK);
    }
    remember(self->disks, self->path, change);
    status code = real->ops->write(real, data, size, offset);
    if (code == OK && size > 8192 && self->disks->garbling &&
        strstr(self->path, self->disks->garbling))
        code = real->ops->write(real, "garbled", 7, offset + size / 2);
    return end_change(self->disks, code);
}

static status faulty_sync(struct file *file)
{
    struct faulty_file *self = faulty_of(file);
    TRY(begin_change(self->disks));
    if (self->disks->failing && strstr(self->path, self->disks->failing))
        return end_change(self->disks, error_new(ERR_IO, "cannot sync %s", self->path));
    cover(self->disks, self->path, false);
    return end_change(self->disks, OK);
}

static status faulty_truncate(struct file *file, uint64_t size)
{
    struct faulty_file *self = faulty_of(file);
    TRY(begin_change(self->disks));
    return end_change(self->disks, self->real->ops->truncate(self->real, size));
}

static status faulty_size(struct file *file, uint64_t *size)
{
    return faulty_of(file)->real->ops->size(faulty_of(file)->real, size);
}

static void faulty_read_ahead(struct file *file, uint64_t offset, size_t size)
{
    faulty_of(file)->real->ops->read_ahead(faulty_of(file)->real, offset, size);
}

static status faulty_allocate(struct file *file, uint64_t size)
{
    return faulty_of(file)->real->ops->allocate(faulty_of(file)->real, size);
}

static void faulty_close(struct file *file)
{
    file_close(faulty_of(file)->real);
    free(faulty_of(file));
}

static status faulty_open(const struct vfs *vfs, const char *path, enum open_mode mode,
                          struct file **out)
{
    static const struct file_ops ops = {faulty_read,     faulty_write,    faulty_sync,
                                        faulty_truncate, faulty_size,     faulty_read_ahead,
                                        faulty_close,    faulty_allocate, .read_cached = NULL};
    struct faulty_disks *disks = disks_of(vfs);
    struct file *real;
    if (mode == OPEN_CREATE || mode == OPEN_REPLACE) {
        TRY(begin_change(disks));
        if (access(path, F_OK) != 0)
            remember(disks, path, (struct change){.kind = CREATED});
        TRY(end_change(disks, vfs_system.open(&vfs_system, path, mode, &real)));
    } else {
        TRY(vfs_system.open(&vfs_system, path, mode, &real));
    }
    struct faulty_file *self = malloc(sizeof *self);
    ASSERT(self);
    *self = (struct faulty_file){{&ops}, disks, real, ""};
    (void)snprintf(self->path, sizeof self->path, "%s", path);
    *out = &self->file;
    return OK;
}

static status faulty_make_folder(const struct vfs *vfs, const char *path)
{
    if (access(path, F_OK) == 0)
        return vfs_system.make_folder(&vfs_system, path);
    TRY(begin_change(disks_of(vfs)));
    remember(disks_of(vfs), path, (struct change){.kind = CREATED});
    return end_change(disks_of(vfs), vfs_system.make_folder(&vfs_system, path));
}

static status faulty_sync_folder(const struct vfs *vfs, const char *path)
{
    TRY(begin_change(disks_of(vfs)));
    cover(disks_of(vfs), path, true);
    return end_change(disks_of(vfs), OK);
}

static status faulty_rename(const struct vfs *vfs, const char *from, const char *to)
{
    struct faulty_disks *disks = disks_of(vfs);
    TRY(begin_change(disks));
    for (size_t i = 0; i < disks->changes.count; i++) {
        struct change *change = &disks->changes.items[i];
        if (change->kind == WROTE && strcmp(change->path, from) == 0)
            (void)snprintf(change->path, sizeof change->path, "%s", to);
    }
    struct change change = {.kind = RENAMED};
    change.replaced = vfs_read_file(&vfs_system, to, 64 * MIB, &change.before) == OK;
    remember(disks, to, change);
    return end_change(disks, vfs_system.rename(&vfs_system, from, to));
}

static status faulty_remove(const struct vfs *vfs, const char *path)
{
    TRY(begin_change(disks_of(vfs)));
    return end_change(disks_of(vfs), vfs_system.remove(&vfs_system, path));
}

struct faulty_disks *faulty_disks_new(uint64_t seed)
{
    struct faulty_disks *disks = malloc(sizeof *disks);
    ASSERT(disks);
    *disks = (struct faulty_disks){vfs_system, *env_system(), monitor_new(env_system()), seed,
                                   .changes_left = -1};
    disks->vfs.open = faulty_open;
    disks->vfs.make_folder = faulty_make_folder;
    disks->vfs.sync_folder = faulty_sync_folder;
    disks->vfs.rename = faulty_rename;
    disks->vfs.remove = faulty_remove;
    disks->env.vfs = &disks->vfs;
    return disks;
}

void faulty_disks_free(struct faulty_disks *disks)
{
    for (size_t i = 0; i < disks->changes.count; i++)
        buffer_free(&disks->changes.items[i].before);
    free(disks->changes.items);
    monitor_free(disks->monitor);
    free(disks);
}

const struct env *faulty_disks_env(struct faulty_disks *disks)
{
    return &disks->env;
}

void faulty_disks_cut_power_after(struct faulty_disks *disks, long changes)
{
    monitor_lock(disks->monitor);
    disks->changes_left = changes;
    monitor_unlock(disks->monitor);
}

static void spoil_write(struct faulty_disks *disks, const struct change *change)
{
    static const uint8_t zeros[512];
    enum {
        KEEP,
        DROP,
        CUT_SHORT,
        LOSE_SECTORS,
        FATES
    };
    uint64_t fate = random_below(&disks->seed, FATES);
    int fd = fate == KEEP ? -1 : open(change->path, O_WRONLY);
    if (fd < 0)
        return;
    for (uint64_t at = 0; fate != CUT_SHORT && at < change->size; at += sizeof zeros) {
        bool old = at < change->before.size;
        size_t size = MIN(sizeof zeros, (old ? change->before.size : change->size) - at);
        if (fate == DROP || random_below(&disks->seed, 4) == 0)
            ASSERT(pwrite(fd, old ? change->before.data + at : zeros, size,
                          (off_t)(change->offset + at)) > 0);
    }
    uint64_t reached = fate == CUT_SHORT ? random_below(&disks->seed, change->size + 1) : 0;
    if (fate != LOSE_SECTORS)
        ASSERT(ftruncate(fd, (off_t)MAX(change->size_before, change->offset + reached)) == 0);
    close(fd);
}

static void spoil_name(struct faulty_disks *disks, const struct change *change)
{
    if (random_below(&disks->seed, 2))
        return;
    remove_tree(change->path);
    FILE *old = change->replaced ? fopen(change->path, "w") : NULL;
    if (old) {
        ASSERT(fwrite(change->before.data, 1, change->before.size, old) == change->before.size);
        ASSERT(fclose(old) == 0);
    }
}

bool faulty_disks_restart_process(struct faulty_disks *disks)
{
    bool was_cut = disks->cut;
    disks->cut = false;
    disks->changes_left = -1;
    return was_cut;
}

bool faulty_disks_restart(struct faulty_disks *disks)
{
    for (size_t i = disks->changes.count; i-- > 0;)
        if (disks->changes.items[i].kind == WROTE)
            spoil_write(disks, &disks->changes.items[i]);
    while (disks->changes.count) {
        struct change *change = &disks->changes.items[--disks->changes.count];
        if (change->kind != WROTE)
            spoil_name(disks, change);
        buffer_free(&change->before);
    }
    return faulty_disks_restart_process(disks);
}

void faulty_disks_fail_syncs(struct faulty_disks *disks, const char *part)
{
    monitor_lock(disks->monitor);
    disks->failing = part;
    monitor_unlock(disks->monitor);
}

void faulty_disks_fail_reads(struct faulty_disks *disks, const char *part)
{
    monitor_lock(disks->monitor);
    disks->unreadable = part;
    monitor_unlock(disks->monitor);
}

void faulty_disks_garble_writes(struct faulty_disks *disks, const char *part)
{
    monitor_lock(disks->monitor);
    disks->garbling = part;
    monitor_unlock(disks->monitor);
}

void faulty_disks_stall_reads(struct faulty_disks *disks, const char *part)
{
    monitor_lock(disks->monitor);
    disks->stalling = part;
    monitor_wake_all(disks->monitor);
    monitor_unlock(disks->monitor);
}

unsigned faulty_disks_stalled_reads(struct faulty_disks *disks)
{
    monitor_lock(disks->monitor);
    unsigned stalled = disks->stalled;
    monitor_unlock(disks->monitor);
    return stalled;
}
