/* Implements snapshot_put, which makes a snapshot of one stream. */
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
static status read_regular(struct fd_input *input, const struct stat *before)
{
    off_t start = lseek(input->fd, 0, SEEK_CUR);
    if (start < 0 || start >= before->st_size)
        return fd_input_read_rest(input);
    input->reporter->progress.total_bytes = (uint64_t)(before->st_size - start);
    TRY(fd_input_read_range(input, (uint64_t)start, (uint64_t)before->st_size));
    if (lseek(input->fd, start + (off_t)input->stream_writer->size, SEEK_SET) < 0)
        return error_errno(errno, "cannot seek");
    TRY(fd_input_read_rest(input));

    struct stat after;
    if (fstat(input->fd, &after) != 0)
        return error_errno(errno, "cannot stat");
    struct file_stat old = file_stat_of(before), new = file_stat_of(&after);
    if (!file_stat_equal(&old, &new)) {
        error_set("it changed while it was read");
        reporter_problem(input->reporter, PROBLEM_CHANGED, SNAPSHOT_STREAM_FILE);
    }
    return OK;
}

static status read_input(struct fd_input *input)
{
    struct stat info;
    if (fstat(input->fd, &info) != 0)
        return error_errno(errno, "cannot stat");
    if (S_ISFIFO(info.st_mode))
        (void)fcntl(input->fd, F_SETPIPE_SZ, PIPE_BYTES);
    return S_ISREG(info.st_mode) ? read_regular(input, &info) : fd_input_read_rest(input);
}

static status store_input(struct snapshot_writer *writer, int fd, struct drafted *out,
                          bool *is_empty)
{
    struct stream_writer stream_writer;
    stream_writer_open(&stream_writer, writer->spool);
    struct fd_input input = {
        .fd = fd, .stream_writer = &stream_writer, .reporter = &writer->reporter};
    input.warned = writer->env;
    status code = read_input(&input);
    *is_empty = stream_writer.size == 0 || magic_holds_nothing(input.start, stream_writer.size);
    if (code == OK)
        code = stream_writer_finish(&stream_writer, out);
    else if (code != ERR_CANCELLED && !spool_has_failed(writer->spool))
        error_prefix("the input");
    stream_writer_close(&stream_writer);
    writer->read_bytes = input.read_bytes;
    return code;
}

/* To the cache, a stream is a tree of one file that has always changed. */
static status store_with_bases(struct snapshot_writer *writer, struct cache *cache, int fd,
                               struct drafted *out, bool *is_empty)
{
    struct slice path = text_slice(SNAPSHOT_STREAM_FILE);
    const struct cache_record *found = cache_find(cache, path);
    struct old_file old = {0};
    struct file_bases *bases = NULL;
    status code = found ? old_file_copy(&old, found) : OK;
    if (code == OK)
        code = file_bases_new(writer, cache, &bases);
    if (code == OK) {
        file_bases_select(bases, path, &old);
        code = file_bases_begin(bases);
    }
    if (code == OK) {
        code = store_input(writer, fd, out, is_empty);
        file_bases_end(bases);
    }
    if (code == OK) {
        struct cache_record record = {
            .only_hint = true,
            .entry = {.type = ENTRY_FILE, .content = out->content},
            .leaves = file_bases_leaves(bases),
        };
        file_bases_finish(bases);
        code = cache_add(cache, path, &record, out->draft);
    }
    file_bases_free(bases);
    old_file_close(&old);
    return code;
}

status snapshot_writer_commit_stream(struct snapshot_writer *writer, const struct drafted *stream,
                                     struct backup_result *result)
{
    int64_t time_ns = MAX(writer->snapshot.time_ns, 0);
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
    writer->snapshot.kind = SNAPSHOT_STREAM;
    writer->snapshot.bytes = stream->content.size;
    writer->snapshot.files = 1;

    struct folder_writer stream_writer;
    struct drafted folder = {0};
    folder_writer_open(&stream_writer, writer->spool);
    status code = folder_writer_add(&stream_writer, &file, stream->draft);
    if (code == OK)
        code = folder_writer_finish(&stream_writer, &folder);
    folder_writer_close(&stream_writer);
    top.content = folder.content;
    if (code == OK)
        code = snapshot_writer_commit(writer, &top, folder.draft, result);
    draft_release(folder.draft);
    return code;
}

static status try_put(sherd_store *store, const struct put_options *options,
                      struct backup_result *result)
{
    struct snapshot_writer writer;
    struct cache *cache = NULL;
    struct drafted stream = {0};
    status code = snapshot_writer_open(&writer, options->env, store, options->name,
                                       options->redundancy, &options->observer);
    bool is_empty = false;
    if (code == OK)
        code = snapshot_writer_set_options(&writer, options->retain_until, options->time_ns,
                                           options->compression);
    if (code == OK && options->path)
        code = recorded_paths_add(&writer.paths, options->path);
    if (code == OK)
        code = cache_open(&writer, options->cache_folder, text_slice(""), false, &cache);
    if (code == OK)
        code = store_with_bases(&writer, cache, options->fd, &stream, &is_empty);
    if (code == OK && options->confirm)
        code = options->confirm(options->confirm_context);
    if (code == OK)
        code = series_check_stream(&writer, is_empty, options->allow_empty);
    if (code == OK)
        code = snapshot_writer_commit_stream(&writer, &stream, result);
    if (code == OK)
        cache_commit(cache);
    draft_release(stream.draft);
    cache_close(cache);
    snapshot_writer_close(&writer);
    return code;
}

status snapshot_put(sherd_store *store, const struct put_options *options,
                    struct backup_result *result)
{
    off_t start = lseek(options->fd, 0, SEEK_CUR);
    status code = try_put(store, options, result);
    /* The job's lease ran out during a garbage collection. A file can be read again, and a pipe
     * cannot. */
    if (code == ERR_MISSING && start >= 0 && lseek(options->fd, start, SEEK_SET) == start) {
        env_log(options->env, LOG_WARNING, "reading the input again: %s", error_message());
        code = try_put(store, options, result);
    }
    return code;
}
