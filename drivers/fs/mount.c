#include "drivers/fs/mount.h"

#include "drivers/fs/folder.h"
#include "snapshot/format/path.h"
#include "snapshot/os/posix.h"

#include <limits.h>
#include <sys/sysmacros.h>

enum {
    IO_BYTES = 128 << 10,
    FOLDER_BYTES = 4096,
    /* Every change to a tree passes through the kernel, so it may cache attributes for long. */
    LASTING_SECONDS = 24 * 3600,
    CHANGING_SECONDS = 1
};

int mount_errno(struct mount *mount, status code)
{
    if (code != OK && env_now_ns(env_system()) >= mount->quiet_until_ns) {
        sherd_host_log(mount->host, SHERD_LOG_WARNING, "%s", error_message());
        mount->quiet_until_ns = env_now_ns(env_system()) + SECOND_NS;
    }
    return code == OK ? 0 : code == ERR_FULL ? ENOSPC : code == ERR_MEMORY ? ENOMEM : EIO;
}

static bool is_series_folder(const struct fs_node *folder)
{
    return folder->role == NODE_SERIES_FOLDER || folder->role == NODE_SERIES;
}

int mount_find(struct mount *mount, struct fs_node *folder, const char *text, struct name **name)
{
    *name = NULL;
    if (strlen(text) > (mount->is_volume ? NAME_MAX : ENTRY_MAX_NAME_BYTES))
        return ENAMETOOLONG;
    status code = is_series_folder(folder) ? series_folders_refresh(&mount->series_folders, folder)
                                           : folder_open(&mount->nodes, folder);
    if (code != OK)
        return mount_errno(mount, code);
    *name = name_find(folder, text_slice(text));
    return !*name && folder->is_damaged ? EIO : 0;
}

void mount_open_file(struct fuse_file_info *info)
{
    info->keep_cache = true;
    info->noflush = (info->flags & O_ACCMODE) == O_RDONLY;
}

static struct stat describe(struct mount *mount, struct fs_node *node)
{
    const struct entry *entry = &node->entry;
    uint64_t size = node_is_folder(node) ? FOLDER_BYTES : entry->target.size, data_bytes = 0;
    if (entry->type == ENTRY_FILE) {
        size = node->size;
        data_bytes = file_reader_data_bytes(&mount->reader, node);
    }
    bool is_linked_folder = node_is_folder(node) && (node->names || node == mount->root);
    return (struct stat){
        .st_ino = node->number,
        .st_mode = posix_type_bits(entry->type) | entry->mode,
        .st_nlink = is_linked_folder ? folder_link_count(&mount->nodes, node) : node->name_count,
        .st_uid = entry->uid,
        .st_gid = entry->gid,
        .st_rdev = makedev(entry->device_major, entry->device_minor),
        .st_size = (off_t)size,
        .st_blksize = IO_BYTES,
        .st_blocks = (blkcnt_t)((data_bytes + 511) / 512),
        .st_atim = node->atime,
        .st_mtim = {entry->mtime_s, entry->mtime_ns},
        .st_ctim = node->ctime,
    };
}

static double attribute_seconds(const struct mount *mount, const struct fs_node *node)
{
    /* Two things change without the kernel's knowledge: the link count of a series folder, as
     * snapshots come and go, and a file's block count, at a commit. */
    bool lacks_link_count = !node->is_loaded && node->entry.content.link_count == 0;
    bool changes = node_is_folder(node) ? is_series_folder(node) || lacks_link_count
                                        : mount->is_volume && node->entry.type == ENTRY_FILE;
    return changes ? CHANGING_SECONDS : LASTING_SECONDS;
}

void mount_reply_attributes(fuse_req_t request, struct fs_node *node)
{
    struct mount *mount = mount_of(request);
    struct stat info = describe(mount, node);
    (void)fuse_reply_attr(request, &info, attribute_seconds(mount, node));
}

void mount_reply_entry(fuse_req_t request, struct fs_node *node, struct fuse_file_info *info)
{
    struct mount *mount = mount_of(request);
    struct fuse_entry_param entry = {
        .ino = (uintptr_t)node,
        .attr = describe(mount, node),
        .attr_timeout = attribute_seconds(mount, node),
        .entry_timeout = node->role == NODE_PLAIN ? LASTING_SECONDS : CHANGING_SECONDS,
    };
    if ((info ? fuse_reply_create(request, &entry, info) : fuse_reply_entry(request, &entry)) == 0)
        node->references++;
}
