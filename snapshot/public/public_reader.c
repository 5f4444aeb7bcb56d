/* Implements the calls of the public header sherd_stream.h that read a stream. */
#include "client/include/sherd_stream.h"
#include "snapshot/public/public_stream.h"
#include "snapshot/stream/stream_reader.h"
#include "snapshot/tree/walk.h"

#include <stdlib.h>

enum {
    SPARE_BATCHES = 2,
    MAX_BATCHES = 8
};

struct sherd_reader {
    struct stream_reader *pieces;
    uint64_t size;
};

static status find_file(struct walk *walk, const char *path, sherd_stream *stream)
{
    TRY(walk_find(walk, path));
    if (walk->entry->type != ENTRY_FILE)
        return error_new(ERR_INVALID, "%s is not a regular file", path);
    *stream = stream_of_content(&walk->entry->content);
    return OK;
}

sherd_status sherd_stream_find(sherd_store *store, const char *snapshot, const char *path,
                               sherd_stream *stream)
{
    struct snapshot found;
    TRY(snapshot_resolve(store, snapshot, &found));
    if (!path && found.state == OK && found.kind != SNAPSHOT_STREAM)
        return error_new(ERR_INVALID, "%s is a folder; give the path of a file in it", found.label);
    struct reporter reporter = reporter_for(NULL);
    struct walk walk;
    status code = walk_open(&walk, store, &found, &reporter);
    if (code == OK)
        code = find_file(&walk, path ? path : SNAPSHOT_STREAM_FILE, stream);
    walk_close(&walk);
    return code;
}

static status content_of_stream(const sherd_stream *stream, struct content *content)
{
    uint64_t form = stream->layout & low_bits(LAYOUT_FORM_BITS);
    uint64_t pack_offset = stream->layout >> LAYOUT_FORM_BITS;
    if (form > CONTENT_PACKED || stream->size > INT64_MAX ||
        pack_offset > (form == CONTENT_PACKED ? SHERD_MAX_BLOCK_BYTES : 0) ||
        (form == CONTENT_NONE) != (sherd_address_size(&stream->address) == 0))
        return error_new(ERR_INVALID, "the stream's size, layout and address do not fit together");
    *content = (struct content){(enum content_form)form, (uint32_t)pack_offset, stream->size,
                                .address = stream->address};
    return OK;
}

sherd_status sherd_reader_open(sherd_store *store, const sherd_stream *stream,
                               sherd_reader **reader)
{
    struct content content;
    TRY(content_of_stream(stream, &content));
    sherd_reader *made = calloc(1, sizeof *made);
    if (!made)
        return error_memory();
    unsigned batches = MIN(env_cores(env_system()) + SPARE_BATCHES, MAX_BATCHES);
    status code = stream_reader_new(store, batches, &made->pieces);
    if (code != OK) {
        free(made);
        return code;
    }
    stream_reader_open(made->pieces, &content);
    made->size = content.size;
    *reader = made;
    return OK;
}

void sherd_reader_close(sherd_reader *reader)
{
    if (!reader)
        return;
    stream_reader_free(reader->pieces);
    free(reader);
}

sherd_status sherd_reader_read(sherd_reader *reader, uint64_t offset, void *data, size_t size,
                               size_t *got)
{
    stream_reader_seek(reader->pieces, offset);
    for (*got = 0; *got < size && offset + *got < reader->size;) {
        struct stream_piece piece;
        TRY(stream_reader_next(reader->pieces, size - *got, &piece));
        stream_piece_copy(&piece, (uint8_t *)data + *got);
        *got += piece.size;
    }
    return OK;
}
