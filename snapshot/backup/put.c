#include "snapshot/backup/backup.h"

#include "snapshot/backup/series_check.h"
#include "snapshot/cache/file_bases.h"
#include "snapshot/format/path.h"
#include "snapshot/os/file_stat.h"
#include "snapshot/stream/fd_input.h"
#include "snapshot/tree/folder_writer.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

enum {
    /* A wide pipe lets the feeding command run on while a batch is awaited. */
    PIPE_BYTES = 1 << 20
};

/* The size only guides the search for holes: files in /proc have more bytes than they admit. */
static status feed_regular(struct feed *feed, const struct stat *before)
{
    off_t start = lseek(feed->fd, 0, SEEK_CUR);
    if (start < 0 || start >= before->st_size)
        return feed_rest(feed);
    feed->reporter->progress.total_bytes = (uint64_t)(before->st_size - start);
    TRY(feed_range(feed, (uint64_t)start, (uint64_t)before->st_size));
    if (lseek(feed->fd, start + (off_t)feed->writer->size, SEEK_SET) < 0)
        return error_errno(errno, "cannot seek");
    TRY(feed_rest(feed));

    struct stat after;
    if (fstat(feed->fd, &after) != 0)
        return error_errno(errno, "cannot stat");
    struct file_stat old = file_stat_of(before), new = file_stat_of(&after);
    if (!file_stat_equal(&old, &new)) {
        error_set("it changed while it was read");
        reporter_problem(feed->reporter, PROBLEM_CHANGED, SNAPSHOT_STREAM_FILE);
    }
    return OK;
}

static status feed_input(struct feed *feed)
{
    struct stat info;
    if (fstat(feed->fd, &info) != 0)
        return error_errno(errno, "cannot stat");
    if (S_ISFIFO(info.st_mode))
        (void)fcntl(feed->fd, F_SETPIPE_SZ, PIPE_BYTES);
    return S_ISREG(info.st_mode) ? feed_regular(feed, &info) : feed_rest(feed);
}

static status store_input(struct snapshot_writer *session, int fd, struct drafted *out,
                          bool *is_empty)
{
    struct stream_writer writer;
    stream_writer_open(&writer, session->spool);
    struct feed feed = {.fd = fd, .writer = &writer, .reporter = &session->reporter};
    feed.warned = session->env;
    status code = feed_input(&feed);
    *is_empty = writer.size == 0 || magic_holds_nothing(feed.start, writer.size);
    if (code == OK)
        code = stream_writer_finish(&writer, out);
    else if (code != ERR_CANCELLED && !spool_has_failed(session->spool))
        error_prefix("the input");
    stream_writer_close(&writer);
    session->read_bytes = feed.read_bytes;
    return code;
}

/* To the cache, a stream is a tree of one file that has always changed. */
static status store_with_bases(struct snapshot_writer *session, struct cache *cache, int fd,
                               struct drafted *out, bool *is_empty)
{
    struct slice path = text_slice(SNAPSHOT_STREAM_FILE);
    const struct cache_record *found = cache_find(cache, path);
    struct old_file old = {0};
    struct file_bases *guide = NULL;
    status code = found ? old_file_copy(&old, found) : OK;
    if (code == OK)
        code = file_bases_new(session, cache, &guide);
    if (code == OK) {
        file_bases_aim(guide, path, &old);
        code = file_bases_begin(guide);
    }
    if (code == OK) {
        code = store_input(session, fd, out, is_empty);
        file_bases_end(guide);
    }
    if (code == OK) {
        struct cache_record record = {
            .only_hint = true,
            .entry = {.type = ENTRY_FILE, .content = out->content},
            .leaves = file_bases_leaves(guide),
        };
        file_bases_finish(guide);
        code = cache_add(cache, path, &record, out->draft);
    }
    file_bases_free(guide);
    old_file_close(&old);
    return code;
}

status snapshot_writer_commit_stream(struct snapshot_writer *session, const struct drafted *stream,
                                     struct backup_result *result)
{
    int64_t time_ns = MAX(session->snapshot.time_ns, 0);
    struct entry top = {
        .type = ENTRY_FOLDER,
        .mode = 0700,
        .uid = geteuid(),
        .gid = getegid(),
        .mtime_s = time_ns / SECOND_NS,
        .mtime_ns = (uint32_t)(time_ns % SECOND_NS),
    };
    struct entry file = top;
    file.name = text_slice(SNAPSHOT_STREAM_FILE);
    file.type = ENTRY_FILE;
    file.mode = 0600;
    file.content = stream->content;
    session->snapshot.kind = SNAPSHOT_STREAM;
    session->snapshot.bytes = stream->content.size;
    session->snapshot.files = 1;

    struct folder_writer writer;
    struct drafted folder = {0};
    folder_writer_open(&writer, session->spool);
    status code = folder_writer_add(&writer, &file, stream->draft);
    if (code == OK)
        code = folder_writer_finish(&writer, &folder);
    folder_writer_close(&writer);
    top.content = folder.content;
    if (code == OK)
        code = snapshot_writer_commit(session, &top, folder.draft, result);
    draft_release(folder.draft);
    return code;
}

static status try_put(sherd_store *store, const struct put_options *options,
                      struct backup_result *result)
{
    struct snapshot_writer session;
    struct cache *cache = NULL;
    struct drafted stream = {0};
    status code = snapshot_writer_open(&session, options->env, store, options->name,
                                       options->redundancy, &options->observer);
    session.snapshot.retained_until = options->retain_until;
    bool is_empty = false;
    snapshot_writer_set_time(&session, options->time_ns);
    if (code == OK && options->path)
        code = recorded_paths_add(&session.paths, options->path);
    if (code == OK)
        code = snapshot_writer_set_compression(&session, options->compression);
    if (code == OK)
        code = cache_open(&session, options->cache_folder, text_slice(""), false, &cache);
    if (code == OK)
        code = store_with_bases(&session, cache, options->fd, &stream, &is_empty);
    if (code == OK && options->confirm)
        code = options->confirm(options->confirm_context);
    if (code == OK)
        code = series_check_stream(&session, is_empty, options->allow_empty);
    if (code == OK)
        code = snapshot_writer_commit_stream(&session, &stream, result);
    if (code == OK)
        cache_commit(cache);
    draft_release(stream.draft);
    cache_close(cache);
    snapshot_writer_close(&session);
    return code;
}

status snapshot_put(sherd_store *store, const struct put_options *options,
                    struct backup_result *result)
{
    off_t start = lseek(options->fd, 0, SEEK_CUR);
    status code = try_put(store, options, result);
    /* The job has slept through a collection. A file can be read again, and a pipe cannot. */
    if (code == ERR_MISSING && start >= 0 && lseek(options->fd, start, SEEK_SET) == start) {
        env_log(options->env, LOG_WARNING, "reading the input again: %s", error_message());
        code = try_put(store, options, result);
    }
    return code;
}
