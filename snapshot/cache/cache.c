#include "snapshot/cache/cache.h"

#include "snapshot/format/entry_codec.h"
#include "snapshot/format/format.h"
#include "snapshot/format/path.h"
#include "snapshot/history/root.h"
#include "snapshot/os/posix.h"
#include "snapshot/os/privilege.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

enum {
    FRAME_BYTES = 128 << 10,
    FLAG_ONLY_HINT = 1,
    FLAG_APART = 2
};

struct cache {
    struct snapshot_writer *writer;
    int folder;
    struct buffer identity;
    char name[CACHE_NAME_BYTES], new_name[CACHE_NAME_BYTES];
    struct cache_lists lists;

    /* Reading. `record` is that of `old_path`, the first path that was not skipped. */
    struct cache_file old;
    bool reusable;
    struct buffer old_frame, old_path;
    struct cursor unread;
    struct cache_record record;

    /* Writing. */
    struct cache_writer new;
    struct buffer new_path, scratch;
};

static void stop_reading(struct cache *cache)
{
    posix_close(cache->old.fd);
    cache->old.fd = -1;
}

static void stop_writing(struct cache *cache)
{
    if (cache->new.file.fd >= 0) {
        cache_lists_abandon(&cache->lists);
        (void)unlinkat(cache->folder, cache->new_name, 0);
    }
    cache_writer_close(&cache->new);
}

static void give_up_on(struct cache *cache, status code)
{
    if (code == OK)
        return;
    cache_lists_warn(&cache->lists);
    stop_writing(cache);
}

static status is_listed(const struct snapshot_writer *writer, const char *id, bool *listed)
{
    struct snapshot_list series = {0};
    status code = root_list(writer->store, writer->snapshot.name, &series);
    *listed = false;
    for (size_t i = 0; i < series.count; i++)
        *listed |= strcmp(series.items[i].id, id) == 0 && !series.items[i].is_elsewhere;
    free(series.items);
    return code;
}

static status start_reading(struct cache *cache, bool reuse)
{
    struct snapshot_writer *writer = cache->writer;
    struct cache_header header;
    cache->old.fd = openat(cache->folder, cache->name, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    if (cache->old.fd < 0 ||
        !cache_file_read_header(&cache->old, buffer_slice(&cache->identity), &header)) {
        stop_reading(cache);
        return OK;
    }
    if (!reuse)
        return OK;
    writer->reporter.progress.total_bytes = header.bytes;
    bool lacks_xattrs = !header.saw_trusted_xattrs && privilege_sees_trusted_xattrs();
    if (sherd_job_may_reuse(writer->job) && header.redundancy >= writer->snapshot.redundancy &&
        !lacks_xattrs)
        TRY(is_listed(writer, header.id, &cache->reusable));
    return OK;
}

/* One name serves every try, so a killed backup leaves nothing to pile up. A lock guards it. */
static status start_writing(struct cache *cache)
{
    int fd =
        openat(cache->folder, cache->new_name, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd < 0)
        return error_errno(errno, "cannot make a file");
    struct stat opened, named;
    if (flock(fd, LOCK_EX | LOCK_NB) != 0 || fstat(fd, &opened) != 0 ||
        fstatat(cache->folder, cache->new_name, &named, 0) != 0 || opened.st_ino != named.st_ino) {
        posix_close(fd);
        return error_new(ERR_RETRY, "another backup of the same paths is writing it");
    }
    cache->new.file.fd = fd;
    if (ftruncate(fd, 0) != 0)
        return error_errno(errno, "cannot empty a file");
    cache_writer_open(&cache->new, cache->writer->env, cache->writer->spool, fd,
                      buffer_slice(&cache->identity), FRAME_BYTES);
    TRY(error_raise(&cache->new.error));
    if (fstat(fd, &opened) != 0)
        return error_errno(errno, "cannot stat a file");
    cache->lists.writable = true;
    cache->lists.started = opened.st_mtim;
    return OK;
}

static status start(struct cache *cache, const char *folder, struct slice sources, bool reuse)
{
    const struct snapshot_writer *writer = cache->writer;
    buffer_put(&cache->identity, sherd_store_id(writer->store), SHERD_STORE_ID_BYTES);
    buffer_put_sized(&cache->identity, writer->snapshot.name, strlen(writer->snapshot.name));
    buffer_put(&cache->identity, sources.data, sources.size);
    TRY(buffer_status(&cache->identity));
    uint64_t hash = chunker_hash(spool_chunker(writer->spool), 0, buffer_slice(&cache->identity));
    cache_name(cache->name, hash, "");
    cache_name(cache->new_name, hash, ".new");

    status code = cache_folder_open(folder, &cache->folder);
    if (code == OK) {
        cache_lists_open(&cache->lists, cache->folder, hash);
        TRY(start_reading(cache, reuse));
    }
    give_up_on(cache, code == OK ? start_writing(cache) : code);
    return OK;
}

status cache_open(struct snapshot_writer *writer, const char *folder, struct slice sources,
                  bool reuse, struct cache **out)
{
    struct cache *cache = *out = malloc(sizeof *cache);
    if (!cache)
        return error_memory();
    *cache = (struct cache){
        .writer = writer,
        .folder = -1,
        .lists = {.env = writer->env, .spool = writer->spool, .parent = -1, .fd = -1},
        .old.fd = -1,
        .new.file.fd = -1,
    };
    if (!folder)
        give_up_on(cache, error_new(ERR_MISSING, "there is no folder for it"));
    return folder ? start(cache, folder, sources, reuse) : OK;
}

void cache_close(struct cache *cache)
{
    if (!cache)
        return;
    stop_reading(cache);
    stop_writing(cache);
    posix_close(cache->folder);
    cache_lists_close(&cache->lists);
    struct buffer *buffers[] = {&cache->identity, &cache->old_frame, &cache->old_path,
                                &cache->new_path, &cache->scratch};
    for (size_t i = 0; i < COUNT_OF(buffers); i++)
        buffer_free(buffers[i]);
    free(cache);
}

struct cache_lists *cache_side_lists(struct cache *cache)
{
    return &cache->lists;
}

/* The stat's mtime is not repeated, since the entry has it. The address and the leaves follow. */
static status encode_record(struct cache *cache, struct slice path,
                            const struct cache_record *record, const struct cached_leaves *leaves)
{
    struct buffer *out = &cache->scratch;
    buffer_clear(out);
    TRY(cache_put_path(out, &cache->new_path, path));
    buffer_put_varint(out, record->file_stat.inode);
    buffer_put_varint(out, record->file_stat.size);
    buffer_put_varint(out, (uint64_t)record->file_stat.ctime.tv_sec);
    buffer_put_varint(out, (uint64_t)record->file_stat.ctime.tv_nsec);
    buffer_put_varint(out, record->sample);
    buffer_put_varint(out, record->pack_bytes);
    buffer_put_u8(out, (record->only_hint ? FLAG_ONLY_HINT : 0) | (leaves->apart ? FLAG_APART : 0));
    buffer_put_varint(out, leaves->count);
    entry_encode(out, &record->entry, false);
    return OK;
}

static struct slice take_leaves(struct cursor *in, size_t count)
{
    struct cursor start = *in;
    struct leaf_hashes hashes;
    sherd_address address;
    for (size_t i = 0; i < count; i++)
        (void)leaf_take(in, &hashes, &address);
    return (struct slice){start.data, start.left - in->left};
}

static bool decode_record(struct cache *cache)
{
    struct cursor *in = &cache->unread;
    struct cache_record *record = &cache->record;
    cache_take_path(in, &cache->old_path);
    record->file_stat.inode = cursor_varint(in);
    record->file_stat.size = cursor_varint(in);
    record->file_stat.ctime.tv_sec = (time_t)cursor_varint(in);
    record->file_stat.ctime.tv_nsec = cursor_bounded(in, SECOND_NS - 1);
    record->sample = cursor_bounded(in, UINT32_MAX);
    record->pack_bytes = cursor_bounded(in, SHERD_MAX_BLOCK_BYTES);
    uint8_t flags = cursor_u8(in);
    record->only_hint = (flags & FLAG_ONLY_HINT) || !cache->reusable;
    record->leaves.apart = flags & FLAG_APART;
    record->leaves.count = cursor_bounded(in, CACHE_MAX_LEAVES);
    bool follows;
    if (!entry_decode(in, &record->entry, &follows))
        return false;
    record->file_stat.mtime = (struct timespec){record->entry.mtime_s, record->entry.mtime_ns};
    if (record->entry.content.form != CONTENT_NONE)
        record->entry.content.address = cursor_address(in);
    record->leaves.list = take_leaves(in, record->leaves.count);
    return !in->failed;
}

static bool read_record(struct cache *cache)
{
    if (cache->unread.left == 0) {
        if (!cache_file_read(&cache->old, &cache->old_frame))
            return false;
        cache->unread = cursor_over(buffer_slice(&cache->old_frame));
    }
    return decode_record(cache);
}

const struct cache_record *cache_find(struct cache *cache, struct slice path)
{
    while (cache->old.fd >= 0) {
        int order = path_compare(buffer_slice(&cache->old_path), path);
        if (order >= 0)
            return order == 0 ? &cache->record : NULL;
        if (!read_record(cache))
            stop_reading(cache);
    }
    return NULL;
}

static status add_scratch(struct cache *cache, struct draft *draft, bool ends_record)
{
    TRY(buffer_status(&cache->scratch));
    return cache_writer_add(&cache->new, buffer_slice(&cache->scratch), draft, ends_record);
}

status cache_add(struct cache *cache, struct slice path, const struct cache_record *record,
                 struct draft *draft)
{
    if (!cache_writer_is_open(&cache->new))
        return OK;
    TRY(cache_writer_make_room(&cache->new));
    struct cached_leaves leaves = {0};
    if (record->entry.content.form == CONTENT_INDEX)
        leaves = record->leaves;
    if (leaves.apart && !leaves.cut)
        cache_lists_keep(&cache->lists, path);
    TRY(encode_record(cache, path, record, &leaves));
    TRY(add_scratch(cache, draft, leaves.count == 0));
    if (leaves.count && !leaves.cut)
        return cache_writer_add(&cache->new, leaves.list, NULL, true);
    for (size_t i = 0; i < leaves.count; i++) {
        buffer_clear(&cache->scratch);
        leaf_hashes_put(&cache->scratch, leaves.cut[i].hashes);
        TRY(add_scratch(cache, leaves.cut[i].draft, i + 1 == leaves.count));
    }
    return OK;
}

static status publish(struct cache *cache)
{
    const struct snapshot *snapshot = &cache->writer->snapshot;
    struct cache_header header = {
        .salt = cache->new.file.salt,
        .redundancy = snapshot->redundancy,
        .bytes = snapshot->bytes,
        .saw_trusted_xattrs = privilege_sees_trusted_xattrs(),
    };
    memcpy(header.id, snapshot->id, sizeof header.id);
    TRY(cache_writer_finish(&cache->new));
    TRY(cache_file_write_header(&cache->new.file, buffer_slice(&cache->identity), &header));
    cache_lists_commit(&cache->lists);
    if (renameat(cache->folder, cache->new_name, cache->folder, cache->name) != 0)
        return error_errno(errno, "cannot rename a file");
    cache_writer_close(&cache->new);
    cache_folder_expire(cache->folder, cache->lists.started);
    return OK;
}

void cache_commit(struct cache *cache)
{
    if (cache->new.file.fd >= 0)
        give_up_on(cache, publish(cache));
}
