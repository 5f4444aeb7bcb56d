/* Implements the FUSE operations that change a volume. The kernel has already checked permissions
 * and types. */
#include "drivers/fs/attributes.h"
#include "drivers/fs/folder.h"
#include "drivers/fs/inode_numbers.h"
#include "drivers/fs/mount.h"
#include "snapshot/format/path.h"
#include "snapshot/os/posix.h"

#include <stdio.h>
#include <sys/sysmacros.h>

/* Like TRY, for calls that return an errno. */
#define CHECK(call)                                                                                \
    do {                                                                                           \
        int check_number = (call);                                                                 \
        if (check_number)                                                                          \
            return check_number;                                                                   \
    } while (0)

enum {
    MAX_NAMES = 65000
};

static struct timespec wall_time(void)
{
    int64_t now_ns = MAX(env_wall_ns(env_system()), 0);
    return (struct timespec){now_ns / SECOND_NS, now_ns % SECOND_NS};
}

static void set_mtime(struct fs_node *node, struct timespec time)
{
    node->entry.mtime_s = time.tv_sec;
    node->entry.mtime_ns = (uint32_t)time.tv_nsec;
}

static void mark_changed(struct fs_node *node)
{
    node->ctime = wall_time();
    node_touch(node);
}

static void mark_modified(struct fs_node *node)
{
    mark_changed(node);
    set_mtime(node, node->ctime);
}

static int admit(struct mount *mount, bool shrinks)
{
    return mount_errno(mount, volume_admit(&mount->volume, shrinks));
}

static int admit_name(struct mount *mount, struct fs_node *folder, const char *text, bool shrinks,
                      struct name **name)
{
    CHECK(admit(mount, shrinks));
    CHECK(mount_find(mount, folder, text, name));
    return folder->is_damaged ? EIO : 0;
}

static int add_name(struct mount *mount, struct fs_node *folder, const char *text,
                    struct fs_node *node)
{
    struct name *name;
    CHECK(admit_name(mount, folder, text, false, &name));
    if (name)
        return EEXIST;
    CHECK(mount_errno(mount, name_add(&mount->nodes, folder, text_slice(text), node)));
    volume_count(&mount->volume, node, 1);
    mark_changed(node);
    mark_modified(folder);
    return 0;
}

static size_t depth_of(const struct fs_node *folder)
{
    size_t depth = 0;
    for (; folder; folder = node_parent(folder))
        depth++;
    return depth;
}

static void make(fuse_req_t request, fuse_ino_t parent, const char *text, struct entry entry,
                 struct fuse_file_info *info)
{
    struct mount *mount = mount_of(request);
    struct fs_node *folder = mount_node(mount, parent), *node = NULL;
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    entry.mode &= 07777;
    entry.uid = caller->uid;
    entry.gid = caller->gid;
    int number =
        mount_errno(mount, node_new(&mount->nodes, &entry, inode_number_new(&mount->nodes), &node));
    if (number == 0 && entry.type == ENTRY_FOLDER && depth_of(folder) >= TREE_MAX_DEPTH)
        number = ENAMETOOLONG;
    if (number == 0)
        number = attributes_inherit(&node->entry, &folder->entry, caller->umask);
    if (number == 0)
        number = add_name(mount, folder, text, node);
    if (number == 0) {
        mark_modified(node);
        node->atime = node->ctime;
        node->is_loaded = entry.type == ENTRY_FOLDER;
        if (info)
            mount_open_file(info);
        mount_reply_entry(request, node, info);
    } else {
        (void)fuse_reply_err(request, number);
    }
    if (node)
        node_release(&mount->nodes, node, 1);
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *text, mode_t mode,
                      struct fuse_file_info *info)
{
    make(request, parent, text, (struct entry){.type = ENTRY_FILE, .mode = mode}, info);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *text, mode_t mode)
{
    make(request, parent, text, (struct entry){.type = ENTRY_FOLDER, .mode = mode}, NULL);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *text, mode_t mode,
                     dev_t device)
{
    struct entry entry = {
        .mode = mode, .device_major = major(device), .device_minor = minor(device)};
    if (posix_entry_type(mode, &entry.type) && entry.type != ENTRY_SYMLINK)
        make(request, parent, text, entry, NULL);
    else
        (void)fuse_reply_err(request, EINVAL);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *text)
{
    struct entry entry = {.type = ENTRY_SYMLINK, .mode = 0777, .target = text_slice(target)};
    if (entry.target.size && entry.target.size <= ENTRY_MAX_TARGET_BYTES)
        make(request, parent, text, entry, NULL);
    else
        (void)fuse_reply_err(request, ENAMETOOLONG);
}

static void on_link(fuse_req_t request, fuse_ino_t id, fuse_ino_t parent, const char *text)
{
    struct mount *mount = mount_of(request);
    struct fs_node *node = mount_node(mount, id);
    int number = node->name_count >= MAX_NAMES ? EMLINK : 0;
    if (number == 0)
        number = node->names ? add_name(mount, mount_node(mount, parent), text, node) : ENOENT;
    if (number)
        (void)fuse_reply_err(request, number);
    else
        mount_reply_entry(request, node, NULL);
}

/* A folder whose entries are all lost counts as empty, or it could never be removed. */
static int check_removal(struct mount *mount, struct fs_node *node)
{
    if (node_is_folder(node))
        CHECK(mount_errno(mount, folder_open(&mount->nodes, node)));
    return node->children ? ENOTEMPTY : 0;
}

static int remove_name(struct mount *mount, struct fs_node *folder, const char *text)
{
    struct name *name;
    CHECK(admit_name(mount, folder, text, true, &name));
    if (!name)
        return ENOENT;
    CHECK(check_removal(mount, name->node));
    volume_count(&mount->volume, name->node, -1);
    mark_changed(name->node);
    mark_modified(folder);
    name_remove(&mount->nodes, name);
    return 0;
}

static void on_remove(fuse_req_t request, fuse_ino_t parent, const char *text)
{
    struct mount *mount = mount_of(request);
    (void)fuse_reply_err(request, remove_name(mount, mount_node(mount, parent), text));
}

/* Marks the hard links at or below a node as dirty. Their stored entries hold paths, which change
 * when a folder above them moves. */
static void touch_links(struct fs_node *node)
{
    if (node->name_count > 1 || node->hard_link)
        node_touch(node);
    for (struct name *name = node->children; name; name = name->hh.next)
        touch_links(name->node);
}

static int move(struct mount *mount, struct fs_node *from, const char *old_text, struct fs_node *to,
                const char *new_text, unsigned flags)
{
    struct node_tree *nodes = &mount->nodes;
    struct name *old, *new;
    if (flags & ~(unsigned)(RENAME_NOREPLACE | RENAME_EXCHANGE))
        return EINVAL;
    CHECK(admit_name(mount, from, old_text, false, &old));
    CHECK(admit_name(mount, to, new_text, false, &new));
    bool exchanges = flags & RENAME_EXCHANGE;
    if (!old || (exchanges && !new))
        return ENOENT;
    struct fs_node *node = old->node, *other = new ? new->node : NULL;
    if (other && (flags & RENAME_NOREPLACE))
        return EEXIST;
    if (node == other)
        return 0;
    if (other && !exchanges)
        CHECK(check_removal(mount, other));
    if (node_is_folder(node) || (other && exchanges && node_is_folder(other)))
        CHECK(mount_errno(mount, folder_find_links(nodes, from)));

    if (other) {
        mark_changed(other);
        other->references++;
        name_point(nodes, new, node);
    } else {
        CHECK(mount_errno(mount, name_add(nodes, to, text_slice(new_text), node)));
    }
    if (other && exchanges) {
        name_point(nodes, old, other);
        touch_links(other);
    } else {
        name_remove(nodes, old);
    }
    if (other && !exchanges) {
        volume_count(&mount->volume, other, -1);
        if (other->entry.type == ENTRY_FILE)
            node->former = other->entry.content;
    }
    if (other)
        node_release(nodes, other, 1);
    touch_links(node);
    mark_changed(node);
    mark_modified(from);
    mark_modified(to);
    return 0;
}

static void on_rename(fuse_req_t request, fuse_ino_t from, const char *old_text, fuse_ino_t to,
                      const char *new_text, unsigned flags)
{
    struct mount *mount = mount_of(request);
    (void)fuse_reply_err(request, move(mount, mount_node(mount, from), old_text,
                                       mount_node(mount, to), new_text, flags));
}

static void resize(struct mount *mount, struct fs_node *file, uint64_t size)
{
    volume_resize(&mount->volume, file, size);
    mark_modified(file);
}

static int set_attributes(struct mount *mount, struct fs_node *node, const struct stat *wanted,
                          int fields)
{
    bool resizes = fields & FUSE_SET_ATTR_SIZE;
    CHECK(admit(mount, resizes && (uint64_t)wanted->st_size <= node->size));
    if (resizes)
        resize(mount, node, (uint64_t)wanted->st_size);
    mark_changed(node);
    if (fields & FUSE_SET_ATTR_MODE)
        attributes_set_mode(&node->entry, wanted->st_mode);
    attributes_set_owner(&node->entry,
                         fields & FUSE_SET_ATTR_UID ? wanted->st_uid : node->entry.uid,
                         fields & FUSE_SET_ATTR_GID ? wanted->st_gid : node->entry.gid);
    if (fields & FUSE_SET_ATTR_ATIME)
        node->atime = fields & FUSE_SET_ATTR_ATIME_NOW ? node->ctime : wanted->st_atim;
    if (fields & FUSE_SET_ATTR_MTIME)
        set_mtime(node, fields & FUSE_SET_ATTR_MTIME_NOW ? node->ctime : wanted->st_mtim);
    return 0;
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *wanted, int fields,
                       struct fuse_file_info *info)
{
    (void)info;
    struct mount *mount = mount_of(request);
    struct fs_node *node = mount_node(mount, id);
    int number = set_attributes(mount, node, wanted, fields);
    if (number)
        (void)fuse_reply_err(request, number);
    else
        mount_reply_attributes(request, node);
}

static void change_xattr(fuse_req_t request, fuse_ino_t id, const char *name,
                         const struct slice *value, int flags)
{
    struct mount *mount = mount_of(request);
    struct fs_node *node = mount_node(mount, id);
    int number = admit(mount, !value);
    if (number == 0)
        number = attribute_set(&node->entry, name, value, flags);
    if (number == 0)
        mark_changed(node);
    (void)fuse_reply_err(request, number);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *value,
                        size_t size, int flags)
{
    change_xattr(request, id, name, &(struct slice){(const uint8_t *)value, size}, flags);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t id, const char *name)
{
    change_xattr(request, id, name, NULL, 0);
}

static int write_file(struct mount *mount, struct fs_node *file, uint64_t offset, struct slice data)
{
    CHECK(admit(mount, false));
    CHECK(mount_errno(mount, volume_write(&mount->volume, file, offset, data)));
    mark_modified(file);
    return 0;
}

static void on_write(fuse_req_t request, fuse_ino_t id, const char *data, size_t size, off_t offset,
                     struct fuse_file_info *info)
{
    (void)info;
    struct mount *mount = mount_of(request);
    int number = write_file(mount, mount_node(mount, id), (uint64_t)offset,
                            (struct slice){(const uint8_t *)data, size});
    (void)(number ? fuse_reply_err(request, number) : fuse_reply_write(request, size));
}

/* Space cannot be set aside in a store, so this only makes the file longer. */
static void on_fallocate(fuse_req_t request, fuse_ino_t id, int mode, off_t offset, off_t size,
                         struct fuse_file_info *info)
{
    (void)info;
    struct mount *mount = mount_of(request);
    struct fs_node *file = mount_node(mount, id);
    uint64_t end = (uint64_t)offset + (uint64_t)size;
    int number = mode & ~FALLOC_FL_KEEP_SIZE ? EOPNOTSUPP : admit(mount, false);
    if (number == 0 && mode == 0 && end > file->size)
        resize(mount, file, end);
    (void)fuse_reply_err(request, number);
}

static void on_flush(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
    (void)info;
    struct mount *mount = mount_of(request);
    status code = volume_flush(&mount->volume, mount_node(mount, id));
    (void)fuse_reply_err(request, mount_errno(mount, code));
}

static void on_fsync(fuse_req_t request, fuse_ino_t id, int data_only, struct fuse_file_info *info)
{
    (void)id;
    (void)data_only;
    (void)info;
    struct mount *mount = mount_of(request);
    (void)fuse_reply_err(request, mount_errno(mount, volume_commit(&mount->volume)));
}

void mount_add_changes(struct fuse_lowlevel_ops *ops)
{
    ops->create = on_create;
    ops->mkdir = on_mkdir;
    ops->mknod = on_mknod;
    ops->symlink = on_symlink;
    ops->link = on_link;
    ops->unlink = ops->rmdir = on_remove;
    ops->rename = on_rename;
    ops->setattr = on_setattr;
    ops->setxattr = on_setxattr;
    ops->removexattr = on_removexattr;
    ops->write = on_write;
    ops->fallocate = on_fallocate;
    ops->flush = on_flush;
    ops->fsync = ops->fsyncdir = on_fsync;
}
