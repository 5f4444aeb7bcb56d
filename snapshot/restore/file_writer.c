#include "snapshot/restore/file_writer.h"

#include "snapshot/os/posix.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

struct file_output {
    struct file_writer *writer;
    int fd;
    uint64_t old_bytes;
};

typedef status (*piece_visit)(struct file_output *output, struct stream_piece piece);

static status from_store(struct file_writer *writer, status code)
{
    writer->store_failed = code != OK;
    return code;
}

static status for_each_piece(struct file_output *output, piece_visit visit)
{
    struct file_writer *writer = output->writer;
    const struct content *content = writer->content;
    if (content->form != CONTENT_INDEX) {
        const uint8_t *bytes = NULL;
        if (content->form != CONTENT_NONE)
            TRY(from_store(writer, stream_leaf_bytes(content, content->size, writer->batch,
                                                     writer->leaf, &bytes)));
        struct iovec part = {(void *)bytes, content->size};
        return content->size
                   ? visit(output, (struct stream_piece){0, content->size, bytes != NULL, &part})
                   : OK;
    }
    stream_reader_open(writer->reader, content);
    stream_reader_offer(writer->reader, writer->batch, writer->leaf);
    for (;;) {
        struct stream_piece piece;
        TRY(from_store(writer, stream_reader_next(writer->reader, UINT64_MAX, &piece)));
        if (piece.size == 0)
            return OK;
        TRY(visit(output, piece));
    }
}

static status write_bytes(struct file_output *output, struct stream_piece piece)
{
    uint64_t *written = &output->writer->written_bytes;
    const uint64_t steps = *written / WRITE_BACK_STEP_BYTES;
    while (piece.part_count) {
        ssize_t put = pwritev(output->fd, piece.parts, (int)piece.part_count, (off_t)piece.offset);
        if (put < 0 && errno != EINTR)
            return error_errno(errno, "cannot write");
        stream_piece_advance(&piece, (size_t)MAX(put, 0));
        *written += (size_t)MAX(put, 0);
    }
    if (*written / WRITE_BACK_STEP_BYTES != steps)
        posix_start_write_back(output->fd);
    return OK;
}

static status set_size(const struct file_output *output)
{
    int result = ftruncate(output->fd, (off_t)output->writer->content->size);
    return result == 0 ? OK : error_errno(errno, "cannot write");
}

static status fill_piece(struct file_output *output, struct stream_piece piece)
{
    if (piece.part_count == 0 && piece.offset + piece.size == output->writer->content->size)
        TRY(set_size(output));
    TRY(write_bytes(output, piece));
    return reporter_advance(output->writer->reporter, piece.size, 0);
}

status file_writer_fill(struct file_writer *writer, int fd)
{
    return for_each_piece(&(struct file_output){.writer = writer, .fd = fd}, fill_piece);
}

static status reserve_piece(struct file_output *output, struct stream_piece piece)
{
    if (piece.part_count &&
        fallocate(output->fd, FALLOC_FL_KEEP_SIZE, (off_t)piece.offset, (off_t)piece.size) != 0 &&
        errno != EOPNOTSUPP)
        return error_errno(errno, "cannot write");
    return reporter_advance(output->writer->reporter, 0, 0);
}

static status erase(struct file_output *output, uint64_t offset, uint64_t end)
{
    static const uint8_t zeros[64 << 10];
    if (offset >= end || fallocate(output->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                   (off_t)offset, (off_t)(end - offset)) == 0)
        return OK;
    for (; offset < end; offset += sizeof zeros)
        if (posix_write(output->fd, zeros, MIN(end - offset, sizeof zeros), (off_t)offset) != 0)
            return error_errno(errno, "cannot write");
    return OK;
}

static status overwrite_piece(struct file_output *output, struct stream_piece piece)
{
    if (piece.part_count == 0)
        TRY(erase(output, piece.offset, MIN(piece.offset + piece.size, output->old_bytes)));
    TRY(write_bytes(output, piece));
    (void)reporter_advance(output->writer->reporter, piece.size, 0);
    return OK;
}

status file_writer_overwrite(struct file_writer *writer, int fd)
{
    struct stat info;
    if (fstat(fd, &info) != 0)
        return error_errno(errno, "cannot stat");
    struct file_output output = {writer, fd, (uint64_t)info.st_size};
    status code = for_each_piece(&output, reserve_piece);
    if (code != OK) {
        /* Gives the reserved room back. */
        if (ftruncate(fd, info.st_size) == 0)
            (void)futimens(fd, (const struct timespec[]){info.st_atim, info.st_mtim});
        return code;
    }
    code = for_each_piece(&output, overwrite_piece);
    if (code == OK)
        code = set_size(&output);
    return code == OK ? OK : error_wrap(code, "it is partly overwritten");
}
