/* An entry describes one name in a snapshot, such as a file or a folder: its metadata, and where
 * its content is.
 *
 * A file's bytes are stored in blocks called leaves, and a folder's entries in blocks called pages.
 * Where there are several, a tree of index blocks lists them. */
#pragma once

#include "base/util.h"
#include "client/include/sherd.h"

enum {
    ENTRY_MAX_NAME_BYTES = 1024,
    ENTRY_MAX_TARGET_BYTES = 4095,
    ENTRY_MAX_OWNER_BYTES = 255,
    ENTRY_MAX_XATTR_BYTES = 1 << 20, /* all of one entry's together */
    ENTRY_MAX_ACL_NAME_BYTES = 256 << 10,
    TREE_MAX_PATH_BYTES = 1 << 20,
    TREE_MAX_DEPTH = 4096
};

/* These numbers are stored. */
enum entry_type {
    ENTRY_FILE = 0,
    ENTRY_FOLDER = 1,
    ENTRY_SYMLINK = 2,
    ENTRY_FIFO = 3,
    ENTRY_SOCKET = 4,
    ENTRY_CHARACTER_DEVICE = 5,
    ENTRY_BLOCK_DEVICE = 6
};

enum content_form {
    CONTENT_NONE = 0,  /* no block: empty, or one hole */
    CONTENT_BLOCK = 1, /* one leaf of a file, or one page of a folder */
    CONTENT_INDEX = 2, /* several, under an index block */
    CONTENT_PACKED = 3 /* part of a leaf that small files share */
};

/* Where a file's bytes or a folder's entries are. */
struct content {
    enum content_form form;
    uint32_t pack_offset;
    uint64_t size; /* bytes of a file, entries of a folder, 0 for other types */
    sherd_address address;
    uint64_t link_count; /* of a folder: 2 plus its subfolders, or 0 if that is not recorded */
};

/* The slices are raw bytes with no terminator, borrowed from whoever gave the entry. */
struct entry {
    struct slice name;
    enum entry_type type;
    uint32_t mode; /* the twelve permission bits */
    uint32_t uid, gid;
    struct slice user, group; /* the names of those two; empty where none was known */
    uint32_t flags;           /* those of chattr, as FS_IOC_GETFLAGS numbers them */
    int64_t mtime_s;
    uint32_t mtime_ns;
    uint32_t device_major, device_minor;
    struct slice target;    /* of a symlink */
    struct slice xattrs;    /* sized names and values in turn, in name order; ACLs among them */
    struct slice acl_names; /* of the users and groups in those ACLs; see acl.h */

    /* The user named a symlink or a block device, and this is what it led to or held. */
    bool was_followed;

    /* Each name of a hard-linked file is a whole entry. All but the first give the first's path. */
    bool linked;
    struct slice first_path;

    struct content content;
};
