#include "snapshot/place.h"

#include "snapshot/attributes.h"
#include "snapshot/entry_codec.h"
#include "snapshot/path.h"
#include "snapshot/posix.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* One entry on its way in. */
struct placing {
    struct placer *placer;
    struct target_folder *folder;
    const struct entry *entry;
    const sherd_batch *batch;
    size_t leaf;

    const char *link_to; /* if set, it is made as a hard link to this path */
    const char *name;    /* what it is called for now, once it exists */
    char temporary[32];
    int fd;
    bool store_failed; /* the failure is the store's, and not the target's */
};

static const char *final_name(const struct placing *placing)
{
    return (const char *)placing->entry->name.data;
}

/* In a folder that others cannot enter yet, a file can have its mode from the start. */
static mode_t first_mode(const struct placing *placing)
{
    bool plain = placing->folder->is_new && placing->entry->xattrs.size == 0;
    return plain ? placing->entry->mode & 0777 : 0600;
}

/* Fails with -1 and errno, and with EEXIST if anything has the name. */
static int create_as(struct placing *placing, const char *name)
{
    const struct entry *entry = placing->entry;
    const struct target_folder *top = placing->folder;
    int folder = placing->folder->fd;
    if (placing->link_to) {
        while (top->parent)
            top = top->parent;
        return target_links_make(top->fd, placing->link_to, folder, name);
    }
    if (entry->type == ENTRY_SYMLINK)
        return symlinkat((const char *)entry->target.data, folder, name);
    if (entry->type != ENTRY_FILE)
        return mknodat(folder, name, posix_type_bits(entry->type) | first_mode(placing),
                       makedev(entry->device_major, entry->device_minor));
    placing->fd =
        openat(folder, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, first_mode(placing));
    return placing->fd < 0 ? -1 : 0;
}

static status create(struct placing *placing, bool directly)
{
    if (directly && create_as(placing, final_name(placing)) == 0) {
        placing->name = final_name(placing);
        return OK;
    }
    if (directly && errno != EEXIST)
        return error_errno(errno, "cannot create it");
    uint64_t number;
    env_random(placing->placer->env, &number, sizeof number);
    (void)snprintf(placing->temporary, sizeof placing->temporary, ".sherd-%016" PRIx64, number);
    if (create_as(placing, placing->temporary) != 0)
        return error_errno(errno, "cannot create it");
    placing->name = placing->temporary;
    return OK;
}

/* An empty folder gives way. A full one is the user's data, and stays. */
static status take_name(struct placing *placing)
{
    int folder = placing->folder->fd;
    const char *name = final_name(placing);
    if (placing->name == name || renameat(folder, placing->name, folder, name) == 0)
        return OK;
    if (errno == EISDIR && unlinkat(folder, name, AT_REMOVEDIR) == 0 &&
        renameat(folder, placing->name, folder, name) == 0)
        return OK;
    return error_errno(errno, "cannot replace what has its name");
}

static status write_piece(struct placing *placing, struct piece piece)
{
    const uint64_t size = piece.size, file_bytes = placing->entry->content.size;
    if (piece.part_count == 0 && piece.offset + size == file_bytes &&
        ftruncate(placing->fd, (off_t)file_bytes) != 0)
        return error_errno(errno, "cannot write");
    while (piece.part_count) {
        ssize_t put = pwritev(placing->fd, piece.parts, (int)piece.part_count, (off_t)piece.offset);
        if (put < 0 && errno != EINTR)
            return error_errno(errno, "cannot write");
        piece_advance(&piece, (size_t)MAX(put, 0));
    }
    return reporter_advance(placing->folder->reporter, size, 0);
}

static status write_stream(struct placing *placing)
{
    struct stream_reader *reader = placing->placer->reader;
    stream_reader_open(reader, &placing->entry->content);
    stream_reader_offer(reader, placing->batch, placing->leaf);
    for (;;) {
        struct piece piece;
        status code = stream_reader_next(reader, UINT64_MAX, &piece);
        placing->store_failed = code != OK;
        if (code != OK || piece.size == 0)
            return code;
        TRY(write_piece(placing, piece));
    }
}

static status create_file(struct placing *placing)
{
    const struct content *content = &placing->entry->content;
    if (content->form == CONTENT_INDEX) {
        TRY(create(placing, false));
        return write_stream(placing);
    }
    const uint8_t *bytes = NULL;
    if (content->form != CONTENT_NONE) {
        status code =
            stream_leaf_bytes(content, content->size, placing->batch, placing->leaf, &bytes);
        placing->store_failed = code != OK;
        TRY(code);
    }
    TRY(create(placing, true));
    struct iovec part = {(void *)bytes, content->size};
    return content->size
               ? write_piece(placing, (struct piece){0, content->size, bytes != NULL, &part})
               : OK;
}

static status make_whole(struct placing *placing)
{
    const struct entry *entry = placing->entry;
    TRY(entry->type == ENTRY_FILE ? create_file(placing) : create(placing, true));
    struct subject subject = {placing->fd, placing->folder->fd, placing->name,
                              placing->folder->passes_acl_on};
    if (attributes_apply(&subject, entry) != OK)
        target_report(placing->folder, entry->name, PROBLEM_METADATA);
    /* A network file system may tell of a failed write only now. */
    int fd = placing->fd;
    placing->fd = -1;
    if (fd >= 0 && close(fd) != 0 && errno != EINTR)
        return error_errno(errno, "cannot write");
    return take_name(placing);
}

/* Leaves nothing behind if it fails. */
static status make(struct placing *placing)
{
    status code = placing->link_to ? create(placing, true) : make_whole(placing);
    if (code == OK && placing->link_to)
        code = take_name(placing);
    posix_close(placing->fd);
    placing->fd = -1;
    if (code != OK && placing->name)
        (void)unlinkat(placing->folder->fd, placing->name, 0);
    placing->name = NULL;
    return code;
}

static status make_link_or_copy(struct placing *placing, const char *made)
{
    placing->link_to = made;
    status code = make(placing);
    placing->link_to = NULL;
    if (code == OK)
        return reporter_advance(placing->folder->reporter, placing->entry->content.size, 0);
    struct error refusal = {0};
    error_keep(&refusal, error_wrap(code, "it is a copy of %s and not a hard link", made));
    TRY(make(placing));
    (void)error_raise(&refusal);
    target_report(placing->folder, placing->entry->name, PROBLEM_METADATA);
    return OK;
}

static status make_linked(struct placing *placing, struct buffer *path)
{
    const struct entry *entry = placing->entry;
    struct target_links *links = placing->placer->links;
    struct target_link *link;
    const char *made = NULL;
    TRY(target_path(placing->folder, entry->name, path));
    struct buffer key = {0};
    struct slice first_path = entry->first_path.size ? entry->first_path : buffer_slice(path);
    buffer_put(&key, first_path.data, first_path.size);
    entry_put_likeness(&key, entry);
    status code = buffer_status(&key);
    if (code == OK)
        code = target_links_claim(links, buffer_slice(&key), &link, &made);
    buffer_free(&key);
    TRY(code);
    if (made)
        return make_link_or_copy(placing, made);
    code = make(placing);
    TRY(target_links_settle(links, link, code == OK ? path_text(path) : NULL));
    return code;
}

status place_entry(struct placer *placer, struct target_folder *folder, const struct entry *entry,
                   const sherd_batch *batch, size_t leaf)
{
    struct placing placing = {
        .placer = placer,
        .folder = folder,
        .entry = entry,
        .batch = batch,
        .leaf = leaf,
        .fd = -1,
    };
    struct buffer path = {0};
    status code = entry->linked ? make_linked(&placing, &path) : make(&placing);
    buffer_free(&path);
    if (code == OK) {
        placer->files++;
        placer->bytes += entry->content.size;
    } else if (!placing.store_failed) {
        TRY(target_skip(folder, entry->name, code));
    } else if (code == ERR_CORRUPT) {
        target_report(folder, entry->name, PROBLEM_LOST);
    } else {
        return error_wrap(code, "cannot read %s", final_name(&placing));
    }
    return reporter_advance(folder->reporter, 0, 1);
}
