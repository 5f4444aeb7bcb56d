#include "snapshot/source/source_links.h"

#include "base/hash.h"
#include "snapshot/os/file_stat.h"

#include <stdlib.h>

struct source_link {
    uint64_t key[2]; /* the device and the inode */
    struct file_stat file_stat;
    int64_t read_ns;
    nlink_t names_left;
    bool reusable, untracked;
    uint32_t flags;
    struct drafted stored;
    UT_hash_handle hh;
    size_t path_bytes, xattr_bytes;
    uint8_t bytes[]; /* the path, then the xattrs */
};

static struct source_link *find(const struct source_links *links, const struct stat *info)
{
    uint64_t key[2] = {info->st_dev, info->st_ino};
    struct source_link *link;
    /* NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): it hashes by bytes */
    HASH_FIND(hh, links->table, key, sizeof key, link);
    return link;
}

/* The inode may have been given to another file since the first name was met. */
static bool is_same_file(const struct source_link *link, const struct stat *info)
{
    struct file_stat file_stat = file_stat_of(info);
    return file_stat_equal(&link->file_stat, &file_stat);
}

static void link_free(struct source_link *link)
{
    draft_release(link->stored.draft);
    free(link);
}

static void forget(struct source_links *links, struct source_link *link)
{
    HASH_DEL(links->table, link);
    link_free(link);
}

void source_links_close(struct source_links *links)
{
    HASH_FREE_ALL(links->table, link_free);
}

status source_links_reuse(const struct source_links *links, struct source_file *file, bool *reused)
{
    const struct source_link *link = file->info.st_nlink > 1 ? find(links, &file->info) : NULL;
    *reused = link && link->reusable && is_same_file(link, &file->info);
    if (!*reused)
        return OK;
    draft_release(file->stored.draft);
    file->stored = (struct drafted){link->stored.content, draft_hold(link->stored.draft)};
    file->read_ns = link->read_ns;
    file->untracked = link->untracked;
    file->flags = link->flags;
    return buffer_set(&file->xattrs,
                      (struct slice){link->bytes + link->path_bytes, link->xattr_bytes});
}

static status remember(struct source_links *links, const struct source_file *file,
                       struct slice path)
{
    struct source_link *link = malloc(sizeof *link + path.size + file->xattrs.size);
    if (!link)
        return error_memory();
    *link = (struct source_link){
        .key = {file->info.st_dev, file->info.st_ino},
        .file_stat = file_stat_of(&file->info),
        .read_ns = file->read_ns,
        .names_left = file->info.st_nlink - 1,
        .reusable = S_ISREG(file->info.st_mode) && !file->flawed &&
                    file->stored.content.form != CONTENT_PACKED,
        .untracked = file->untracked,
        .flags = file->flags,
        .stored = {file->stored.content, draft_hold(file->stored.draft)},
        .path_bytes = path.size,
        .xattr_bytes = file->xattrs.size,
    };
    memcpy(link->bytes, path.data, path.size);
    if (file->xattrs.size)
        memcpy(link->bytes + path.size, file->xattrs.data, file->xattrs.size);
    HASH_ADD(hh, links->table, key, sizeof link->key, link);
    if (HASH_ADDED(link))
        return OK;
    link_free(link);
    return error_memory();
}

status source_links_note(struct source_links *links, const struct source_file *file,
                         struct slice path, struct buffer *first_path)
{
    buffer_clear(first_path);
    struct source_link *link = find(links, &file->info);
    if (link && is_same_file(link, &file->info)) {
        buffer_put(first_path, link->bytes, link->path_bytes);
        if (--link->names_left == 0)
            forget(links, link);
        return buffer_status(first_path);
    }
    if (link)
        forget(links, link);
    return remember(links, file, path);
}
