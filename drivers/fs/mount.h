/* Holds the state of one mounted file system, and the helpers that its FUSE operations share. */
#pragma once

#define FUSE_USE_VERSION 35

#include "client/include/sherd_driver.h"
#include "drivers/fs/series_folders.h"
#include "drivers/fs/volume.h"

#include <errno.h>
#include <fuse_lowlevel.h>

struct open_folder {
    bool is_open;
    struct buffer rows;
};

struct mount {
    sherd_host *host;
    struct node_tree nodes;
    struct file_reader reader;
    bool is_volume;
    struct volume volume; /* used if `is_volume`, and otherwise `series_folders` is */
    struct series_folders series_folders;
    struct fs_node *root;

    struct ARRAY_OF(struct open_folder) open_folders; /* by their handles */
    struct buffer reply;
    uint64_t total_bytes, free_bytes;
    int64_t space_until_ns;
    int64_t quiet_until_ns; /* the log gets no error until then */
};

/* Fill in the operations that read, and those that change a volume. */
void mount_add_reads(struct fuse_lowlevel_ops *ops);
void mount_add_changes(struct fuse_lowlevel_ops *ops);

static inline struct mount *mount_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

/* The kernel knows a node by its address. */
static inline struct fs_node *mount_node(const struct mount *mount, fuse_ino_t id)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return id == FUSE_ROOT_ID ? mount->root : (struct fs_node *)(uintptr_t)id;
}

/* 0 for OK. Logs the cause of a failure, which an errno cannot tell. */
int mount_errno(struct mount *mount, status code);

/* Gives NULL if the folder has no such name. Returns 0 or an errno. */
int mount_find(struct mount *mount, struct fs_node *folder, const char *text, struct name **name);

void mount_open_file(struct fuse_file_info *info);
void mount_reply_attributes(fuse_req_t request, struct fs_node *node);

/* Gives the kernel a reference. With `info`, the node is a new file that is opened too. */
void mount_reply_entry(fuse_req_t request, struct fs_node *node, struct fuse_file_info *info);
