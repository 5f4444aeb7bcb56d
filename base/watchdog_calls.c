/* Implements each call of the file system interface by handing it to a watchdog thread. The
 * functions named do_* run on that thread. */
#include "base/watchdog_private.h"

#include <stdlib.h>
#include <string.h>

/* After a disk has accepted a write, we assume for this long that it is not frozen. */
static const int64_t check_life_ns = SECOND_NS;

typedef status (*call_body)(const struct vfs *vfs, struct disk_call *call);

static struct watchdog *watchdog_of(const struct vfs *vfs)
{
    return CONTAINER_OF(vfs, struct watchdog, vfs);
}

static struct watched_file *watched(struct file *file)
{
    return CONTAINER_OF(file, struct watched_file, file);
}

static const char *path_of(const struct disk_call *call)
{
    return (const char *)call->bytes.data;
}

static struct disk_call about_path(call_body run, const char *what, const char *path)
{
    struct disk_call call = {run, what, .changes = false};
    buffer_put(&call.bytes, path, strlen(path) + 1);
    return call;
}

static struct disk_call about_file(call_body run, const char *what, struct file *file)
{
    return (struct disk_call){run, what, .file = watched(file)->inner};
}

/* Runs a call that returns no data, and frees its buffer. */
static status run_once(struct watchdog *watchdog, struct disk_call *call)
{
    status code = watchdog_run(watchdog, call);
    buffer_free(&call->bytes);
    return code;
}

static status do_check_writes(const struct vfs *vfs, struct disk_call *call)
{
    return vfs->check_writes(vfs, path_of(call));
}

static status watch_check_writes(const struct vfs *vfs, const char *folder)
{
    struct watchdog *watchdog = watchdog_of(vfs);
    int64_t checked_ns = watchdog->checked_ns;
    if (checked_ns && env_now_ns(&watchdog->env) - checked_ns < check_life_ns && !watchdog->stuck)
        return OK;
    struct disk_call call = about_path(do_check_writes, "a write", folder);
    call.changes = true;
    TRY(run_once(watchdog, &call));
    watchdog->checked_ns = env_now_ns(&watchdog->env);
    return OK;
}

/* Any failure of the check but a hang is left to the change itself, which names it better. */
static status run_change(struct watchdog *watchdog, struct disk_call *call)
{
    call->changes = true;
    if (watch_check_writes(&watchdog->vfs, watchdog->folder) != ERR_UNAVAILABLE)
        return run_once(watchdog, call);
    buffer_free(&call->bytes);
    return ERR_UNAVAILABLE;
}

/* ---- An open file ---- */

static status do_read(const struct vfs *vfs, struct disk_call *call)
{
    (void)vfs;
    if (call->hint_size)
        call->file->ops->read_ahead(call->file, call->hint_offset, call->hint_size);
    return call->file->ops->read(call->file, call->bytes.data, call->size, call->offset);
}

static status watch_read(struct file *file, void *out, size_t size, uint64_t offset)
{
    struct watched_file *self = watched(file);
    const struct file_ops *inner = self->inner->ops;
    if (inner->read_cached && inner->read_cached(self->inner, out, size, offset)) {
        atomic_store_explicit(&self->watchdog->has_read_cached, true, memory_order_relaxed);
        return OK;
    }
    struct disk_call call = about_file(do_read, "a read", file);
    call.offset = offset;
    call.size = size;
    call.hint_offset = self->hint_offset;
    call.hint_size = self->hint_size;
    self->hint_size = 0;
    (void)buffer_extend(&call.bytes, size + 1);
    status code = watchdog_run(self->watchdog, &call);
    if (code == OK && size)
        memcpy(out, call.bytes.data, size);
    buffer_free(&call.bytes);
    return code;
}

static void watch_read_ahead(struct file *file, uint64_t offset, size_t size)
{
    watched(file)->hint_offset = offset;
    watched(file)->hint_size = size;
}

static status do_write(const struct vfs *vfs, struct disk_call *call)
{
    (void)vfs;
    return call->file->ops->write(call->file, call->bytes.data, call->bytes.size, call->offset);
}

/* A write that ends late must not put on the disk whatever the caller's memory holds by then. */
static status watch_write(struct file *file, const void *data, size_t size, uint64_t offset)
{
    struct disk_call call = about_file(do_write, "a write", file);
    call.offset = offset;
    buffer_put(&call.bytes, data, size);
    return run_change(watched(file)->watchdog, &call);
}

static status do_sync(const struct vfs *vfs, struct disk_call *call)
{
    (void)vfs;
    return call->file->ops->sync(call->file);
}

static status watch_sync(struct file *file)
{
    struct disk_call call = about_file(do_sync, "a sync", file);
    call.changes = true;
    return run_once(watched(file)->watchdog, &call);
}

static status do_resize(const struct vfs *vfs, struct disk_call *call)
{
    (void)vfs;
    const struct file_ops *ops = call->file->ops;
    return (call->option ? ops->allocate : ops->truncate)(call->file, call->size);
}

static status resize(struct file *file, uint64_t size, bool allocates)
{
    struct disk_call call = about_file(do_resize, "a write", file);
    call.size = size;
    call.option = allocates;
    return run_change(watched(file)->watchdog, &call);
}

static status watch_truncate(struct file *file, uint64_t size)
{
    return resize(file, size, false);
}

static status watch_allocate(struct file *file, uint64_t size)
{
    return resize(file, size, true);
}

static status do_size(const struct vfs *vfs, struct disk_call *call)
{
    (void)vfs;
    return call->file->ops->size(call->file, &call->size);
}

static status watch_size(struct file *file, uint64_t *size)
{
    struct file *inner = watched(file)->inner;
    if (watched(file)->is_cached)
        return inner->ops->size(inner, size);
    struct disk_call call = about_file(do_size, "a read", file);
    status code = run_once(watched(file)->watchdog, &call);
    *size = call.size;
    return code;
}

static status do_close(const struct vfs *vfs, struct disk_call *call)
{
    (void)vfs;
    file_close(call->file);
    call->file = NULL;
    return OK;
}

static void watch_close(struct file *file)
{
    struct watched_file *self = watched(file);
    if (self->is_cached && !self->is_for_writing && !self->watchdog->stuck &&
        self->inner->ops->close_cached(self->inner)) {
        free(self);
        return;
    }
    struct disk_call call = about_file(do_close, "the closing of a file", file);
    /* Callers close on their way out of a failure, whose message must stay. */
    struct error earlier = {0};
    error_keep(&earlier, ERR_IO);
    (void)run_once(self->watchdog, &call);
    (void)error_raise(&earlier);
    /* If the call still holds the file, no thread has closed it. */
    if (call.file && watchdog_keep_open(self->watchdog, self))
        return;
    file_close(call.file);
    free(self);
}

static const struct file_ops watched_ops = {
    .read = watch_read,
    .write = watch_write,
    .sync = watch_sync,
    .truncate = watch_truncate,
    .size = watch_size,
    .read_ahead = watch_read_ahead,
    .close = watch_close,
    .allocate = watch_allocate,
};

/* ---- Names ---- */

static status hand_out(struct watchdog *watchdog, struct disk_call *call, bool changes,
                       struct file **out)
{
    struct watched_file *self = malloc(sizeof *self);
    call->bytes.failed |= !self;
    status code = (changes ? run_change : run_once)(watchdog, call);
    if (code != OK || !self) {
        free(self);
        return error_not_ok(code);
    }
    *self = (struct watched_file){{&watched_ops}, watchdog, call->opened, .next = NULL};
    *out = &self->file;
    return OK;
}

static status do_open(const struct vfs *vfs, struct disk_call *call)
{
    return vfs->open(vfs, path_of(call), call->option, &call->opened);
}

/* A restore opens a container for each few reads, and handing each open to a thread would slow it
 * by a fifth. */
static struct file *open_cached(struct watchdog *watchdog, const char *path, enum open_mode mode)
{
    const struct vfs *inner = watchdog->inner;
    if ((mode != OPEN_READ && mode != OPEN_WRITE) || !inner->open_cached ||
        !watchdog->has_read_cached || watchdog->stuck)
        return NULL;
    struct watched_file *self = malloc(sizeof *self);
    struct file *file = self ? inner->open_cached(inner, path, mode) : NULL;
    if (!file) {
        free(self);
        return NULL;
    }
    *self = (struct watched_file){
        {&watched_ops}, watchdog, file, .is_cached = true, .is_for_writing = mode == OPEN_WRITE};
    return &self->file;
}

static status watch_open(const struct vfs *vfs, const char *path, enum open_mode mode,
                         struct file **out)
{
    struct file *cached = open_cached(watchdog_of(vfs), path, mode);
    if (cached) {
        *out = cached;
        return OK;
    }
    struct disk_call call = about_path(do_open, "the opening of a file", path);
    call.option = mode;
    return hand_out(watchdog_of(vfs), &call, mode != OPEN_READ && mode != OPEN_MEDIUM, out);
}

static status do_lock(const struct vfs *vfs, struct disk_call *call)
{
    return vfs->lock(vfs, path_of(call), call->option, &call->opened);
}

static status watch_lock(const struct vfs *vfs, const char *folder, bool creates, struct file **out)
{
    struct disk_call call = about_path(do_lock, "a lock", folder);
    call.option = creates;
    return hand_out(watchdog_of(vfs), &call, false, out);
}

static status do_make_folder(const struct vfs *vfs, struct disk_call *call)
{
    return vfs->make_folder(vfs, path_of(call));
}

static status watch_make_folder(const struct vfs *vfs, const char *path)
{
    struct disk_call call = about_path(do_make_folder, "a write", path);
    call.changes = true;
    return run_once(watchdog_of(vfs), &call);
}

static status do_sync_folder(const struct vfs *vfs, struct disk_call *call)
{
    return vfs->sync_folder(vfs, path_of(call));
}

static status watch_sync_folder(const struct vfs *vfs, const char *path)
{
    struct disk_call call = about_path(do_sync_folder, "a sync", path);
    call.changes = true;
    return run_once(watchdog_of(vfs), &call);
}

static status do_rename(const struct vfs *vfs, struct disk_call *call)
{
    return vfs->rename(vfs, path_of(call), path_of(call) + strlen(path_of(call)) + 1);
}

static status watch_rename(const struct vfs *vfs, const char *from, const char *to)
{
    struct disk_call call = about_path(do_rename, "a write", from);
    buffer_put(&call.bytes, to, strlen(to) + 1);
    return run_change(watchdog_of(vfs), &call);
}

static status do_remove(const struct vfs *vfs, struct disk_call *call)
{
    return vfs->remove(vfs, path_of(call));
}

static status watch_remove(const struct vfs *vfs, const char *path)
{
    struct disk_call call = about_path(do_remove, "a write", path);
    return run_change(watchdog_of(vfs), &call);
}

static status do_change(const struct vfs *vfs, struct disk_call *call)
{
    (void)vfs;
    return call->change(path_of(call));
}

status watchdog_call(struct watchdog *watchdog, status (*change)(const char *path),
                     const char *path)
{
    struct disk_call call = about_path(do_change, "a write", path);
    call.change = change;
    return run_change(watchdog, &call);
}

static status note_entry(void *entries, const char *name, uint64_t size)
{
    buffer_put_u64(entries, size);
    buffer_put_sized(entries, name, strlen(name) + 1);
    return buffer_status(entries);
}

static status do_list(const struct vfs *vfs, struct disk_call *call)
{
    struct buffer path = call->bytes;
    call->bytes = (struct buffer){0};
    status code = vfs->list(vfs, (const char *)path.data, note_entry, &call->bytes);
    buffer_free(&path);
    return code;
}

static status watch_list(const struct vfs *vfs, const char *folder, vfs_visit visit, void *context)
{
    struct disk_call call = about_path(do_list, "a listing", folder);
    status code = watchdog_run(watchdog_of(vfs), &call);
    for (struct cursor in = cursor_over(buffer_slice(&call.bytes)); code == OK && in.left;) {
        uint64_t size = cursor_u64(&in);
        code = visit(context, (const char *)cursor_sized(&in).data, size);
    }
    buffer_free(&call.bytes);
    return code;
}

static status do_space(const struct vfs *vfs, struct disk_call *call)
{
    return vfs->space(vfs, path_of(call), &call->space);
}

static status watch_space(const struct vfs *vfs, const char *folder, struct space *out)
{
    struct disk_call call = about_path(do_space, "a count of the free space", folder);
    status code = run_once(watchdog_of(vfs), &call);
    *out = call.space;
    return code;
}

static status do_resolve(const struct vfs *vfs, struct disk_call *call)
{
    char resolved[PATH_MAX];
    TRY(vfs->resolve(vfs, path_of(call), resolved));
    return buffer_set(&call->bytes,
                      (struct slice){(const uint8_t *)resolved, strlen(resolved) + 1});
}

static status watch_resolve(const struct vfs *vfs, const char *folder, char out[PATH_MAX])
{
    struct disk_call call = about_path(do_resolve, "a read", folder);
    status code = watchdog_run(watchdog_of(vfs), &call);
    if (code == OK)
        memcpy(out, call.bytes.data, call.bytes.size);
    buffer_free(&call.bytes);
    return code;
}

static status do_device(const struct vfs *vfs, struct disk_call *call)
{
    return vfs->device(vfs, path_of(call), &call->size);
}

static status watch_device(const struct vfs *vfs, const char *folder, uint64_t *out)
{
    struct disk_call call = about_path(do_device, "a read", folder);
    status code = run_once(watchdog_of(vfs), &call);
    *out = call.size;
    return code;
}

const struct vfs watched_vfs = {
    .open = watch_open,
    .lock = watch_lock,
    .make_folder = watch_make_folder,
    .sync_folder = watch_sync_folder,
    .rename = watch_rename,
    .remove = watch_remove,
    .list = watch_list,
    .space = watch_space,
    .resolve = watch_resolve,
    .device = watch_device,
    .check_writes = watch_check_writes,
};
