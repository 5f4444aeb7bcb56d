#include "snapshot/stream/fd_input.h"

#include "snapshot/os/posix.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

enum {
    /* How long a silent input can delay a cancellation. */
    POLL_MS = 100,
    PAGE_BYTES = 4096
};

static void look_at_start(struct fd_input *input, const uint8_t *bytes, size_t size)
{
    size = MIN(size, sizeof input->start - input->read_bytes);
    memcpy(input->start + input->read_bytes, bytes, size);
    bool completes_magic =
        input->read_bytes < MAGIC_BYTES && input->read_bytes + size >= MAGIC_BYTES;
    const char *format = completes_magic ? magic_compression(input->start) : NULL;
    if (format)
        env_log(input->warned, LOG_WARNING,
                "the input is compressed (%s), so it will share little with other snapshots; "
                "give it uncompressed",
                format);
}

static status accept_bytes(struct fd_input *input, const uint8_t *bytes, size_t size)
{
    if (input->warned && input->read_bytes < sizeof input->start)
        look_at_start(input, bytes, size);
    input->read_bytes += size;
    TRY(stream_writer_fill(input->stream_writer, size));
    return reporter_advance(input->reporter, size, 0);
}

/* Leaves `*offset` short of `end` if the file ends first. */
static status read_data(struct fd_input *input, uint64_t *offset, uint64_t end)
{
    while (*offset < end) {
        uint8_t *room;
        size_t size;
        TRY(stream_writer_room(input->stream_writer, &room, &size));
        ssize_t got = posix_read(input->fd, room, MIN(size, end - *offset), (off_t)*offset);
        if (got < 0)
            return error_errno(errno, "cannot read");
        if (got == 0)
            break;
        *offset += (uint64_t)got;
        TRY(accept_bytes(input, room, (size_t)got));
    }
    return OK;
}

/* Where a file system cannot tell, everything is data. */
static uint64_t next_hole(int fd, uint64_t offset, uint64_t end)
{
    off_t found = lseek(fd, (off_t)offset, SEEK_HOLE);
    return found > (off_t)offset ? MIN((uint64_t)found, end) : end;
}

static uint64_t next_data(int fd, uint64_t offset, uint64_t end)
{
    off_t found = lseek(fd, (off_t)offset, SEEK_DATA);
    /* Only a hole follows, but the file may have shrunk since `end` was learnt. */
    if (found < 0 && errno == ENXIO)
        found = lseek(fd, 0, SEEK_END);
    return found > (off_t)offset ? MIN((uint64_t)found, end) : offset;
}

status fd_input_read_range(struct fd_input *input, uint64_t start, uint64_t end)
{
    for (uint64_t offset = start; offset < end;) {
        uint64_t data = next_data(input->fd, offset, end);
        TRY(stream_writer_skip(input->stream_writer, data - offset));
        TRY(reporter_advance(input->reporter, data - offset, 0));
        offset = data;
        uint64_t hole = next_hole(input->fd, offset, end);
        TRY(read_data(input, &offset, hole));
        if (offset < hole)
            break;
    }
    return OK;
}

status fd_input_read_tail(struct fd_input *input, uint64_t start, uint64_t max_bytes)
{
    for (uint64_t done = 0; done <= max_bytes;) {
        uint8_t *room;
        size_t size;
        TRY(stream_writer_room(input->stream_writer, &room, &size));
        /* Files of the kernel may take only whole records, and only in sequence. */
        size = MIN(size - size % PAGE_BYTES, INT64_MAX - start - done);
        ssize_t got = start ? pread(input->fd, room, size, (off_t)(start + done))
                            : read(input->fd, room, size);
        if (got == 0)
            break;
        if (got < 0 && errno != EINTR)
            return error_errno(errno, "cannot read");
        done += (uint64_t)MAX(got, 0);
        TRY(accept_bytes(input, room, (size_t)MAX(got, 0)));
    }
    return OK;
}

status fd_input_read_rest(struct fd_input *input)
{
    for (;;) {
        TRY(reporter_advance(input->reporter, 0, 0));
        int ready = poll(&(struct pollfd){.fd = input->fd, .events = POLLIN}, 1, POLL_MS);
        if (ready == 0 || (ready < 0 && errno == EINTR))
            continue;
        uint8_t *room;
        size_t size;
        TRY(stream_writer_room(input->stream_writer, &room, &size));
        ssize_t got = read(input->fd, room, size);
        if (got == 0)
            return OK;
        if (got > 0)
            TRY(accept_bytes(input, room, (size_t)got));
        else if (errno != EINTR && errno != EAGAIN)
            return error_errno(errno, "cannot read");
    }
}
