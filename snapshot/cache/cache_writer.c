#include "snapshot/cache/cache_writer.h"

#include "snapshot/format/format.h"
#include "snapshot/format/path.h"
#include "snapshot/os/posix.h"

#include <stdlib.h>
#include <string.h>

enum {
    MAX_QUEUED_BYTES = 2 << 20
};

/* Part of a record, complete but for its address. */
struct cache_piece {
    struct cache_piece *next;
    struct draft *draft;
    bool ends_record;
    size_t size;
    uint8_t bytes[];
};

void cache_writer_open(struct cache_writer *writer, const struct env *env, struct spool *spool,
                       int fd, struct slice identity, size_t frame_bytes)
{
    *writer = (struct cache_writer){.spool = spool, .file.fd = fd, .frame_bytes = frame_bytes};
    struct cache_header header = {0};
    env_random(env, &header.salt, sizeof header.salt);
    error_keep(&writer->error, cache_file_write_header(&writer->file, identity, &header));
}

static void dequeue(struct cache_writer *writer)
{
    struct cache_piece *piece = writer->first;
    writer->first = piece->next;
    writer->queued_bytes -= sizeof *piece + piece->size;
    draft_release(piece->draft);
    free(piece);
}

void cache_writer_close(struct cache_writer *writer)
{
    while (writer->first)
        dequeue(writer);
    buffer_free(&writer->frame);
    posix_close(writer->file.fd);
    *writer = (struct cache_writer){.file.fd = -1};
}

static void write_frame(struct cache_writer *writer)
{
    error_keep(&writer->error, buffer_status(&writer->frame));
    if (writer->frame.size && cache_writer_is_open(writer))
        error_keep(&writer->error, cache_file_write(&writer->file, buffer_slice(&writer->frame)));
    buffer_clear(&writer->frame);
}

/* False if the draft has no address yet. */
static bool put_piece(struct cache_writer *writer, struct slice bytes, const struct draft *draft,
                      bool ends_record)
{
    const sherd_address *address = draft ? draft_address(draft) : NULL;
    if (draft && !address)
        return false;
    buffer_put(&writer->frame, bytes.data, bytes.size);
    if (address)
        buffer_put_address(&writer->frame, address);
    if (ends_record && writer->frame.size >= writer->frame_bytes)
        write_frame(writer);
    return true;
}

/* Writes the pieces at the front of the queue that have their addresses. */
static void drain(struct cache_writer *writer)
{
    for (const struct cache_piece *piece; (piece = writer->first); dequeue(writer)) {
        struct slice bytes = {piece->bytes, piece->size};
        if (!put_piece(writer, bytes, piece->draft, piece->ends_record))
            return;
    }
}

static status shorten_queue(struct cache_writer *writer, size_t max_bytes)
{
    for (drain(writer); writer->first && writer->queued_bytes > max_bytes; drain(writer))
        TRY(spool_wait(writer->spool, writer->first->draft));
    return OK;
}

status cache_writer_make_room(struct cache_writer *writer)
{
    return shorten_queue(writer, MAX_QUEUED_BYTES);
}

status cache_writer_add(struct cache_writer *writer, struct slice bytes, struct draft *draft,
                        bool ends_record)
{
    if (!cache_writer_is_open(writer))
        return OK;
    drain(writer);
    if (!writer->first && put_piece(writer, bytes, draft, ends_record))
        return OK;
    struct cache_piece *piece = malloc(sizeof *piece + bytes.size);
    if (!piece)
        return error_memory();
    *piece = (struct cache_piece){
        .draft = draft_hold(draft), .ends_record = ends_record, .size = bytes.size};
    memcpy(piece->bytes, bytes.data, bytes.size);
    *(writer->first ? &writer->last->next : &writer->first) = piece;
    writer->last = piece;
    writer->queued_bytes += sizeof *piece + piece->size;
    return OK;
}

status cache_writer_finish(struct cache_writer *writer)
{
    TRY(shorten_queue(writer, 0));
    write_frame(writer);
    return error_raise(&writer->error);
}

status cache_put_path(struct buffer *out, struct buffer *last, struct slice path)
{
    size_t shared = path_shared_bytes(path, buffer_slice(last));
    last->size = shared;
    buffer_put(last, path.data + shared, path.size - shared);
    buffer_put_varint(out, shared);
    buffer_put_sized(out, path.data + shared, path.size - shared);
    return buffer_status(last);
}

void cache_take_path(struct cursor *in, struct buffer *last)
{
    last->size = cursor_bounded(in, (uint32_t)last->size);
    struct slice rest = cursor_sized(in);
    buffer_put(last, rest.data, rest.size);
    in->failed |= last->failed;
}
