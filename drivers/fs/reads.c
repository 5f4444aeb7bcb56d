/* Implements the FUSE operations that only read. */
#include "base/text/text.h"
#include "drivers/fs/attributes.h"
#include "drivers/fs/folder.h"
#include "drivers/fs/mount.h"
#include "snapshot/format/entry_codec.h"
#include "snapshot/os/posix.h"

#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    ABSENT_SECONDS = 3600,
    UNIT_BYTES = 4096
};

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *text)
{
    struct mount *mount = mount_of(request);
    struct fs_node *folder = mount_node(mount, parent);
    struct name *name;
    int number = mount_find(mount, folder, text, &name);
    if (name)
        mount_reply_entry(request, name->node, NULL);
    else if (number || folder->role == NODE_SERIES_FOLDER || folder->role == NODE_SERIES)
        (void)fuse_reply_err(request, number ? number : ENOENT);
    else
        (void)fuse_reply_entry(request,
                               &(struct fuse_entry_param){.entry_timeout = ABSENT_SECONDS});
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t count)
{
    struct mount *mount = mount_of(request);
    struct fs_node *node = mount_node(mount, id);
    if (node != mount->root) {
        bool stays = node->names != NULL;
        node_release(&mount->nodes, node, count);
        if (stays)
            folder_trim(&mount->nodes, node);
    }
    fuse_reply_none(request);
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
    (void)info;
    struct mount *mount = mount_of(request);
    struct fs_node *node = mount_node(mount, id);
    /* A series folder is refreshed so that its link count is right. The mount point is not
     * refreshed, as that could hold up an unmount. */
    if (node->role == NODE_SERIES && node->names)
        (void)series_folders_refresh(&mount->series_folders, node_parent(node));
    mount_reply_attributes(request, node);
}

static void on_readlink(fuse_req_t request, fuse_ino_t id)
{
    struct mount *mount = mount_of(request);
    struct fs_node *node = mount_node(mount, id);
    status code = OK;
    if (node->role == NODE_LATEST && node->names)
        code = series_folders_refresh(&mount->series_folders, node_parent(node));
    if (code == OK)
        (void)fuse_reply_readlink(request, (const char *)node->entry.target.data);
    else
        (void)fuse_reply_err(request, mount_errno(mount, code));
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
    (void)id;
    mount_open_file(info);
    (void)fuse_reply_open(request, info);
}

static uint8_t *reply_room(struct mount *mount, size_t size)
{
    buffer_clear(&mount->reply);
    return buffer_extend(&mount->reply, MAX(size, 1));
}

static void reply_bytes(fuse_req_t request, uint8_t *front, size_t size,
                        const struct stream_piece *tail)
{
    struct iovec parts[1 + PIECE_PARTS];
    parts[0] = (struct iovec){front, size - tail->size};
    for (size_t i = 0; i < tail->part_count; i++)
        parts[1 + i] = tail->parts[i];
    (void)fuse_reply_iov(request, parts, 1 + (int)tail->part_count);
}

/* A short answer would mean the end of the file, so one lost byte fails the request. The kernel
 * then asks again for single pages. */
static void on_read(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                    struct fuse_file_info *info)
{
    (void)info;
    struct mount *mount = mount_of(request);
    struct fs_node *file = mount_node(mount, id);
    uint8_t *out = reply_room(mount, size);
    status code = out ? OK : error_memory();
    size = MIN(size, file->size - MIN(file->size, (uint64_t)offset));
    struct stream_piece tail = {0};
    if (code == OK)
        code = file_reader_borrow(&mount->reader, file, (uint64_t)offset, size, out, &tail);
    if (code == OK)
        reply_bytes(request, out, size, &tail);
    else
        (void)fuse_reply_err(request, mount_errno(mount, code));
}

static void on_lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence,
                     struct fuse_file_info *info)
{
    (void)info;
    struct mount *mount = mount_of(request);
    struct fs_node *file = mount_node(mount, id);
    uint64_t found = 0;
    int number = (uint64_t)offset >= file->size ? ENXIO : 0;
    if (number == 0)
        number = mount_errno(mount, file_reader_seek(&mount->reader, file, (uint64_t)offset,
                                                     whence == SEEK_HOLE, &found));
    if (number == 0 && whence == SEEK_DATA && found == file->size)
        number = ENXIO;
    (void)(number ? fuse_reply_err(request, number) : fuse_reply_lseek(request, (off_t)found));
}

/* An open folder lists the names that it had when it was read from its start. */
static struct buffer *open_folder_rows(const struct mount *mount, const struct fuse_file_info *info)
{
    return &mount->open_folders.items[info->fh].rows;
}

static void on_opendir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
    (void)id;
    struct mount *mount = mount_of(request);
    info->fh = 0;
    while (info->fh < mount->open_folders.count && mount->open_folders.items[info->fh].is_open)
        info->fh++;
    if (info->fh == mount->open_folders.count &&
        ARRAY_PUSH(&mount->open_folders, (struct open_folder){0}) != OK)
        (void)fuse_reply_err(request, ENOMEM);
    else
        mount->open_folders.items[info->fh].is_open = fuse_reply_open(request, info) == 0;
}

static void on_releasedir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
    (void)id;
    struct mount *mount = mount_of(request);
    buffer_free(open_folder_rows(mount, info));
    mount->open_folders.items[info->fh] = (struct open_folder){0};
    (void)fuse_reply_err(request, 0);
}

/* A row is a directory entry in the kernel's format, and holds the offset of the next row. */
static void add_row(fuse_req_t request, struct buffer *rows, const char *text,
                    const struct fs_node *node)
{
    struct stat info = {.st_ino = node->number, .st_mode = posix_type_bits(node->entry.type)};
    size_t size = fuse_add_direntry(request, NULL, 0, text, NULL, 0);
    uint8_t *row = buffer_extend(rows, size);
    if (row)
        (void)fuse_add_direntry(request, (char *)row, size, text, &info, (off_t)rows->size);
}

static int list_folder(fuse_req_t request, struct fs_node *folder, struct buffer *rows)
{
    struct name *none;
    int number = mount_find(mount_of(request), folder, "", &none);
    if (number && !(folder->is_loaded && folder->is_damaged))
        return number;
    buffer_clear(rows);
    add_row(request, rows, ".", folder);
    add_row(request, rows, "..", folder->names ? node_parent(folder) : folder);
    names_sort(folder);
    for (const struct name *name = folder->children; name; name = name->hh.next)
        add_row(request, rows, name->text, name->node);
    if (!rows->failed)
        return 0;
    buffer_clear(rows);
    return ENOMEM;
}

/* The kernel skips a last row that is cut short. */
static void on_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                       struct fuse_file_info *info)
{
    struct mount *mount = mount_of(request);
    struct fs_node *folder = mount_node(mount, id);
    struct buffer *rows = open_folder_rows(mount, info);
    int number = offset == 0 || rows->size == 0 ? list_folder(request, folder, rows) : 0;
    size_t start = MIN((size_t)offset, rows->size);
    if (number == 0 && start == rows->size && folder->is_damaged)
        number = EIO;
    if (number)
        (void)fuse_reply_err(request, number);
    else
        (void)fuse_reply_buf(request, (const char *)rows->data + start,
                             MIN(size, rows->size - start));
}

static void reply_value(fuse_req_t request, struct slice value, size_t room_bytes)
{
    if (room_bytes == 0)
        (void)fuse_reply_xattr(request, value.size);
    else if (value.size > room_bytes)
        (void)fuse_reply_err(request, ERANGE);
    else
        (void)fuse_reply_buf(request, (const char *)value.data, value.size);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t size)
{
    struct slice value;
    if (entry_find_xattr(&mount_node(mount_of(request), id)->entry, name, &value))
        reply_value(request, value, size);
    else
        (void)fuse_reply_err(request, ENODATA);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t size)
{
    struct mount *mount = mount_of(request);
    buffer_clear(&mount->reply);
    for (struct cursor in = cursor_over(mount_node(mount, id)->entry.xattrs); in.left;) {
        struct slice name = cursor_sized(&in);
        (void)cursor_sized(&in);
        if (fuse_req_ctx(request)->uid != 0 && slice_starts_with(name, text_slice("trusted.")))
            continue;
        buffer_put(&mount->reply, name.data, name.size);
        buffer_put_u8(&mount->reply, 0);
    }
    if (mount->reply.failed)
        (void)fuse_reply_err(request, ENOMEM);
    else
        reply_value(request, buffer_slice(&mount->reply), size);
}

static void on_statfs(fuse_req_t request, fuse_ino_t id)
{
    (void)id;
    struct mount *mount = mount_of(request);
    if (env_now_ns(env_system()) >= mount->space_until_ns) {
        status code =
            sherd_store_space(mount->nodes.fetcher.store, &mount->total_bytes, &mount->free_bytes);
        if (code != OK) {
            (void)fuse_reply_err(request, mount_errno(mount, code));
            return;
        }
        mount->space_until_ns = env_now_ns(env_system()) + SECOND_NS;
    }
    const struct snapshot *summary = &mount->volume.history.next;
    uint64_t free_units = mount->free_bytes / UNIT_BYTES;
    (void)fuse_reply_statfs(request, &(struct statvfs){
                                         .f_bsize = UNIT_BYTES,
                                         .f_frsize = UNIT_BYTES,
                                         .f_blocks = mount->total_bytes / UNIT_BYTES,
                                         .f_bfree = free_units,
                                         .f_bavail = free_units,
                                         .f_files = summary->files + summary->folders + free_units,
                                         .f_ffree = free_units,
                                         .f_namemax = NAME_MAX,
                                     });
}

void mount_add_reads(struct fuse_lowlevel_ops *ops)
{
    ops->lookup = on_lookup;
    ops->forget = on_forget;
    ops->getattr = on_getattr;
    ops->readlink = on_readlink;
    ops->open = on_open;
    ops->read = on_read;
    ops->lseek = on_lseek;
    ops->opendir = on_opendir;
    ops->readdir = on_readdir;
    ops->releasedir = on_releasedir;
    ops->getxattr = on_getxattr;
    ops->listxattr = on_listxattr;
    ops->statfs = on_statfs;
}
