/* Implements snapshot_get, which writes one stored file or stream to a descriptor. */
#include "snapshot/restore/restore.h"

#include "snapshot/format/path.h"
#include "snapshot/os/posix.h"
#include "snapshot/stream/stream_reader.h"
#include "snapshot/tree/walk.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SPARE_BATCHES = 2,
    MAX_BATCHES = 16,
    PIPE_BYTES = 1 << 20,
    POLL_MS = 100
};

struct stream_output {
    int fd;
    bool keeps_holes; /* a regular file, written at its end */
    bool is_on_disk;  /* a regular file or a block device */
    uint64_t dirty_bytes;
    struct reporter *reporter;
};

static struct stream_output output_for(int fd, struct reporter *reporter)
{
    struct stream_output output = {.fd = fd, .reporter = reporter};
    struct stat info;
    if (fstat(fd, &info) != 0)
        return output;
    if (S_ISFIFO(info.st_mode))
        (void)fcntl(fd, F_SETPIPE_SZ, PIPE_BYTES);
    output.is_on_disk = S_ISREG(info.st_mode) || S_ISBLK(info.st_mode);
    output.keeps_holes = S_ISREG(info.st_mode) && !(fcntl(fd, F_GETFL) & O_APPEND) &&
                         lseek(fd, 0, SEEK_CUR) >= info.st_size;
    return output;
}

static status write_bytes(struct stream_output *output, struct stream_piece piece)
{
    while (piece.size) {
        ssize_t put = writev(output->fd, piece.parts, (int)piece.part_count);
        if (put < 0 && errno == EAGAIN)
            (void)poll(&(struct pollfd){.fd = output->fd, .events = POLLOUT}, 1, POLL_MS);
        else if (put < 0 && errno != EINTR)
            return error_errno(errno, "cannot write the output");
        size_t done = (size_t)MAX(put, 0);
        TRY(reporter_advance(output->reporter, done, 0));
        stream_piece_advance(&piece, done);
        output->dirty_bytes += done;
    }
    if (output->is_on_disk && output->dirty_bytes >= WRITE_BACK_STEP_BYTES) {
        posix_start_write_back(output->fd);
        output->dirty_bytes = 0;
    }
    return OK;
}

static status write_hole(struct stream_output *output, uint64_t size)
{
    if (output->keeps_holes) {
        off_t end = lseek(output->fd, (off_t)size, SEEK_CUR);
        if (end < 0 || ftruncate(output->fd, end) != 0)
            return error_errno(errno, "cannot write the output");
        return reporter_advance(output->reporter, size, 0);
    }
    static const uint8_t zeros[64 << 10];
    for (; size; size -= MIN(size, sizeof zeros)) {
        struct iovec part = {(void *)zeros, MIN(size, sizeof zeros)};
        TRY(write_bytes(output, (struct stream_piece){0, part.iov_len, 1, &part}));
    }
    return OK;
}

/* Some file systems tell of a failed write only at a sync, and others only at a close. */
static status finish_output(const struct stream_output *output)
{
    if (!output->is_on_disk)
        return OK;
    int copy = posix_sync(output->fd) == 0 ? fcntl(output->fd, F_DUPFD_CLOEXEC, 0) : -1;
    if (copy < 0 || (close(copy) != 0 && errno != EINTR))
        return error_errno(errno, "cannot write the output");
    return OK;
}

static status copy_out(struct stream_reader *reader, struct stream_output *output, const char *path)
{
    for (;;) {
        struct stream_piece piece;
        status code = stream_reader_next(reader, UINT64_MAX, &piece);
        if (code != OK)
            return error_wrap(code, "cannot read %s from byte %" PRIu64 " on", path, piece.offset);
        if (piece.size == 0)
            return reporter_advance(output->reporter, 0, 1);
        TRY(piece.part_count ? write_bytes(output, piece) : write_hole(output, piece.size));
    }
}

static status find_only_entry(struct walk *walk)
{
    if (walk->entry->content.size != 1)
        return error_new(ERR_INVALID, "the snapshot is a folder; give the path of a file in it");
    walk->bytes_left = UINT64_MAX; /* one file is never endless, whatever the root declares */
    TRY(walk_enter(walk));
    TRY(walk_next(walk));
    return walk->step == STEP_ENTRY ? OK : error_new(ERR_CORRUPT, "the snapshot's folder is lost");
}

static status get_file(sherd_store *store, struct walk *walk, const struct get_options *options)
{
    TRY(options->path ? walk_find(walk, options->path) : find_only_entry(walk));
    const char *path = path_text(&walk->path);
    if (walk->entry->type != ENTRY_FILE)
        return error_new(ERR_INVALID, "%s is not a regular file", path);
    walk->reporter->progress.total_bytes = walk->entry->content.size;

    struct stream_reader *reader;
    TRY(stream_reader_new(store, MIN(env_cores(options->env) + SPARE_BATCHES, MAX_BATCHES),
                          &reader));
    stream_reader_open(reader, &walk->entry->content);
    struct stream_output output = output_for(options->fd, walk->reporter);
    status code = copy_out(reader, &output, path);
    stream_reader_free(reader);
    return code == OK ? finish_output(&output) : code;
}

status snapshot_get(sherd_store *store, const struct snapshot *snapshot,
                    const struct get_options *options)
{
    struct reporter reporter = reporter_for(&options->observer);
    struct walk walk;
    status code = walk_open(&walk, store, snapshot, &reporter);
    if (code == OK)
        code = get_file(store, &walk, options);
    walk_close(&walk);
    return code;
}
