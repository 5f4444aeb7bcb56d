#include "snapshot/cache.h"

#include "snapshot/cache_file.h"
#include "snapshot/entry_codec.h"
#include "snapshot/path.h"
#include "snapshot/posix.h"
#include "snapshot/root.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

enum {
    FRAME_BYTES = 128 << 10,
    MAX_QUEUED_BYTES = 2 << 20,
    FILE_NAME_BYTES = 32
};

/* A record that is complete but for its address. */
struct queued {
    struct queued *next;
    struct draft *draft;
    size_t size;
    uint8_t bytes[];
};

struct cache {
    struct session *session;
    int folder;
    struct buffer identity;
    char name[FILE_NAME_BYTES], new_name[FILE_NAME_BYTES];

    /* Reading. `record` is that of `old_path`, the first path that was not passed over. */
    struct cache_file old;
    struct buffer old_frame, old_path;
    struct cursor unread;
    struct cache_record record;

    /* Writing. */
    struct cache_file new;
    struct buffer new_frame, new_path, scratch;
    struct queued *first, *last;
    size_t queued_bytes;
};

static void stop_reading(struct cache *cache)
{
    posix_close(cache->old.fd);
    cache->old.fd = -1;
}

static void stop_writing(struct cache *cache)
{
    if (cache->new.fd >= 0)
        (void)unlinkat(cache->folder, cache->new_name, 0);
    posix_close(cache->new.fd);
    cache->new.fd = -1;
}

static void give_up_on(struct cache *cache, status code)
{
    if (code == OK)
        return;
    env_log(cache->session->env, LOG_WARNING,
            "the cache is not updated, so the next backup may read more: %s", error_message());
    stop_writing(cache);
}

/* Whoever can write the cache decides what a backup holds, so it must be this user's alone. */
static status open_folder(struct cache *cache, const char *path)
{
    struct stat info;
    if (posix_make_folders(path, 0700) != 0)
        return error_errno(errno, "cannot make %s", path);
    cache->folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (cache->folder < 0 || fstat(cache->folder, &info) != 0)
        return error_errno(errno, "cannot open %s", path);
    if (info.st_uid != geteuid())
        return error_new(ERR_REFUSED, "%s belongs to another user", path);
    if ((info.st_mode & 077) && fchmod(cache->folder, 0700) != 0)
        return error_errno(errno, "cannot make %s private", path);
    return OK;
}

static status is_listed(const struct session *session, const char *id, bool *listed)
{
    struct snapshot_list series = {0};
    status code = root_list(session->store, session->snapshot.name, &series);
    *listed = false;
    for (size_t i = 0; i < series.count; i++)
        *listed |= strcmp(series.items[i].id, id) == 0;
    free(series.items);
    return code;
}

static status start_reading(struct cache *cache)
{
    struct session *session = cache->session;
    struct cache_header header;
    bool usable = false;
    cache->old.fd = openat(cache->folder, cache->name, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    if (cache->old.fd >= 0 &&
        cache_file_read_header(&cache->old, buffer_slice(&cache->identity), &header)) {
        session->reporter.progress.total_bytes = header.bytes;
        if (sherd_job_may_reuse(session->job) && header.redundancy >= session->snapshot.redundancy)
            TRY(is_listed(session, header.id, &usable));
    }
    if (!usable)
        stop_reading(cache);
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
    cache->new.fd = fd;
    if (ftruncate(fd, 0) != 0)
        return error_errno(errno, "cannot empty a file");
    struct cache_header header = {0};
    env_random(cache->session->env, &header.salt, sizeof header.salt);
    return cache_file_write_header(&cache->new, buffer_slice(&cache->identity), &header);
}

static status start(struct cache *cache, const char *folder, struct slice sources, bool reuse)
{
    const struct session *session = cache->session;
    buffer_put(&cache->identity, sherd_store_id(session->store), SHERD_STORE_ID_BYTES);
    buffer_put_sized(&cache->identity, session->snapshot.name, strlen(session->snapshot.name));
    buffer_put(&cache->identity, sources.data, sources.size);
    TRY(buffer_status(&cache->identity));
    uint64_t mark = chunker_mark(spool_chunker(session->spool), 0, buffer_slice(&cache->identity));
    (void)snprintf(cache->name, sizeof cache->name, "%016" PRIx64, mark);
    (void)snprintf(cache->new_name, sizeof cache->new_name, "%016" PRIx64 ".new", mark);

    status code = open_folder(cache, folder);
    if (code == OK && reuse)
        TRY(start_reading(cache));
    give_up_on(cache, code == OK ? start_writing(cache) : code);
    return OK;
}

status cache_open(struct session *session, const char *folder, struct slice sources, bool reuse,
                  struct cache **out)
{
    struct cache *cache = malloc(sizeof *cache);
    if (!cache)
        return error_memory();
    *cache = (struct cache){.session = session, .folder = -1, .old.fd = -1, .new.fd = -1};
    status code = folder ? start(cache, folder, sources, reuse) : OK;
    if (code == OK)
        *out = cache;
    else
        cache_close(cache);
    return code;
}

static void dequeue(struct cache *cache)
{
    struct queued *queued = cache->first;
    cache->first = queued->next;
    cache->queued_bytes -= sizeof *queued + queued->size;
    draft_release(queued->draft);
    free(queued);
}

void cache_close(struct cache *cache)
{
    if (!cache)
        return;
    stop_reading(cache);
    stop_writing(cache);
    posix_close(cache->folder);
    while (cache->first)
        dequeue(cache);
    struct buffer *buffers[] = {&cache->identity,  &cache->old_frame, &cache->old_path,
                                &cache->new_frame, &cache->new_path,  &cache->scratch};
    for (size_t i = 0; i < COUNT_OF(buffers); i++)
        buffer_free(buffers[i]);
    free(cache);
}

/* A path is given by how much it shares with the one before, and the rest. The stamp's
 * mtime is that of the entry. */
static void encode_record(struct cache *cache, struct slice path, const struct cache_record *record)
{
    struct buffer *out = &cache->scratch, *before = &cache->new_path;
    size_t shared = 0;
    while (shared < MIN(path.size, before->size) && path.data[shared] == before->data[shared])
        shared++;
    before->size = shared;
    buffer_put(before, path.data + shared, path.size - shared);

    buffer_clear(out);
    buffer_put_varint(out, shared);
    buffer_put_sized(out, path.data + shared, path.size - shared);
    buffer_put_varint(out, record->stamp.inode);
    buffer_put_varint(out, record->stamp.size);
    buffer_put_varint(out, (uint64_t)record->stamp.ctime.tv_sec);
    buffer_put_varint(out, (uint64_t)record->stamp.ctime.tv_nsec);
    buffer_put_varint(out, record->pack_bytes);
    entry_encode(out, &record->entry, false);
}

static bool decode_record(struct cache *cache)
{
    struct cursor *in = &cache->unread;
    struct cache_record *record = &cache->record;
    cache->old_path.size = cursor_bounded(in, (uint32_t)cache->old_path.size);
    struct slice rest = cursor_sized(in);
    buffer_put(&cache->old_path, rest.data, rest.size);

    record->stamp.inode = cursor_varint(in);
    record->stamp.size = cursor_varint(in);
    record->stamp.ctime.tv_sec = (time_t)cursor_varint(in);
    record->stamp.ctime.tv_nsec = cursor_bounded(in, SECOND_NS - 1);
    record->pack_bytes = cursor_bounded(in, SHERD_MAX_BLOCK_BYTES);
    bool follows;
    if (!entry_decode(in, &record->entry, &follows))
        return false;
    record->stamp.mtime = (struct timespec){record->entry.mtime_s, record->entry.mtime_ns};
    size_t address_bytes = cursor_bounded(in, SHERD_ADDRESS_BYTES);
    cursor_copy(in, record->entry.content.address.bytes, address_bytes);
    return !in->failed && !cache->old_path.failed;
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

const struct cache_record *cache_find(struct cache *cache, struct slice path,
                                      const struct stamp *stamp)
{
    while (cache->old.fd >= 0) {
        int order = path_compare(buffer_slice(&cache->old_path), path);
        if (order >= 0) {
            bool found = order == 0 && stamp_equal(&cache->record.stamp, stamp);

            return found ? &cache->record : NULL;
        }
        if (!read_record(cache))
            stop_reading(cache);
    }
    return NULL;
}

static status write_frame(struct cache *cache)
{
    status code = buffer_status(&cache->new_frame);
    if (code == OK && cache->new_frame.size && cache->new.fd >= 0)
        code = cache_file_write(&cache->new, buffer_slice(&cache->new_frame));
    buffer_clear(&cache->new_frame);
    return code;
}

/* Writes the records at the head of the queue that have their addresses. */
static void drain(struct cache *cache)
{
    while (cache->first) {
        const struct queued *queued = cache->first;
        const sherd_address *address = queued->draft ? draft_address(queued->draft) : NULL;
        if (queued->draft && !address)
            return;
        buffer_put(&cache->new_frame, queued->bytes, queued->size);
        buffer_put_sized(&cache->new_frame, address, address ? sherd_address_size(address) : 0);
        dequeue(cache);
        if (cache->new_frame.size >= FRAME_BYTES)
            give_up_on(cache, write_frame(cache));
    }
}

status cache_add(struct cache *cache, struct slice path, const struct cache_record *record,
                 struct draft *draft)
{
    if (cache->new.fd < 0)
        return OK;
    encode_record(cache, path, record);
    TRY(buffer_status(&cache->new_path));
    TRY(buffer_status(&cache->scratch));
    struct queued *queued = malloc(sizeof *queued + cache->scratch.size);
    if (!queued)
        return error_memory();
    *queued = (struct queued){.draft = draft_hold(draft), .size = cache->scratch.size};
    memcpy(queued->bytes, cache->scratch.data, queued->size);
    *(cache->first ? &cache->last->next : &cache->first) = queued;
    cache->last = queued;
    cache->queued_bytes += sizeof *queued + queued->size;

    drain(cache);
    if (cache->first && cache->queued_bytes > MAX_QUEUED_BYTES)
        TRY(spool_settle(cache->session->spool, cache->first->draft));
    return OK;
}

static status publish(struct cache *cache)
{
    const struct snapshot *snapshot = &cache->session->snapshot;
    struct cache_header header = {
        .salt = cache->new.salt,
        .redundancy = snapshot->redundancy,
        .bytes = snapshot->bytes,
    };
    memcpy(header.id, snapshot->id, sizeof header.id);
    TRY(write_frame(cache));
    TRY(cache_file_write_header(&cache->new, buffer_slice(&cache->identity), &header));
    if (renameat(cache->folder, cache->new_name, cache->folder, cache->name) != 0)
        return error_errno(errno, "cannot rename a file");
    posix_close(cache->new.fd);
    cache->new.fd = -1;
    return OK;
}

void cache_commit(struct cache *cache)
{
    drain(cache);
    if (cache->new.fd >= 0)
        give_up_on(cache, publish(cache));
}
