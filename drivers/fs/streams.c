#include "drivers/fs/streams.h"

#include "drivers/fs/rewrite.h"

#include <stdlib.h>
#include <utlist.h>

enum {
    MAX_STREAMS = 48
};

struct write_stream {
    struct write_stream *prev, *next;
    struct fs_node *file; /* with a reference */
    struct content_rewrite rewrite;
    bool has_ended;
    struct drafted drafted; /* once it has */
};

/* Gives the spool to a stream, or with NULL to anything else. */
static status stage(struct write_streams *streams, struct write_stream *stream)
{
    struct write_stream *before = streams->staged;
    streams->staged = stream;
    return before && before != stream ? rewrite_park(&before->rewrite) : OK;
}

/* Drops whatever the spool has staged. */
static void stream_free(struct write_streams *streams, struct write_stream *stream)
{
    ASSERT(streams->list && (stream != streams->list || stream->prev == stream || stream->next));
    DL_DELETE(streams->list, stream);
    streams->count--;
    streams->staged = NULL;
    rewrite_close(&stream->rewrite);
    draft_release(stream->drafted.draft);
    stream->file->stream = NULL;
    node_release(streams->nodes, stream->file, 1);
    free(stream);
}

static status drop(struct write_streams *streams, struct fs_node *file)
{
    TRY(stage(streams, file->stream));
    stream_free(streams, file->stream);
    return OK;
}

bool streams_want(const struct write_streams *streams, const struct fs_node *file, uint64_t end)
{
    /* A second stream would send all the patches again. */
    return !file->was_streamed && streams->count < MAX_STREAMS &&
           patches_end_in_long_run(&file->patches, end);
}

status streams_start(struct write_streams *streams, struct spool *spool, struct fs_node *file)
{
    TRY(stage(streams, NULL));
    struct write_stream *stream = malloc(sizeof *stream);
    if (!stream)
        return error_memory();
    *stream = (struct write_stream){.file = file};
    file->references++;
    file->was_streamed = true;
    file->stream = streams->staged = stream;
    DL_APPEND(streams->list, stream);
    streams->count++;
    rewrite_open(&stream->rewrite, spool, &streams->nodes->fetcher, file);
    return rewrite_put_patches(&stream->rewrite, &file->patches);
}

status streams_write(struct write_streams *streams, struct fs_node *file, uint64_t offset,
                     struct slice data)
{
    if (file->stream->has_ended || offset < rewrite_position(&file->stream->rewrite))
        return drop(streams, file);
    TRY(stage(streams, file->stream));
    return rewrite_put(&file->stream->rewrite, offset, data);
}

status streams_resize(struct write_streams *streams, struct fs_node *file, uint64_t size)
{
    bool is_outdated =
        file->stream && size != file->size && (size < file->size || file->stream->has_ended);
    return is_outdated ? drop(streams, file) : OK;
}

void streams_drop_all(struct write_streams *streams)
{
    for (struct write_stream *stream = streams->list, *next; stream; stream = next) {
        next = stream->next;
        stream_free(streams, stream);
    }
}

static status end_stream(struct write_streams *streams, struct write_stream *stream)
{
    if (stream->has_ended)
        return OK;
    TRY(stage(streams, stream));
    TRY(rewrite_finish(&stream->rewrite, stream->file->size, &stream->drafted));
    stream->has_ended = true;
    return OK;
}

status streams_end(struct write_streams *streams, struct fs_node *file)
{
    struct write_stream *stream = file->stream;
    TRY(end_stream(streams, stream));
    return spool_wait(stream->rewrite.writer.spool, stream->drafted.draft);
}

status streams_finish(struct write_streams *streams, struct save *save, bool with_orphans)
{
    for (struct write_stream *stream = streams->list, *next; stream; stream = next) {
        struct fs_node *file = stream->file;
        next = stream->next;
        TRY(stage(streams, stream));
        if (file->names || (with_orphans && file->references > 1)) {
            TRY(end_stream(streams, stream));
            struct drafted drafted = stream->drafted;
            stream->drafted.draft = NULL;
            TRY(save_drafted(save, file, &drafted));
        }
        stream_free(streams, stream);
    }
    return OK;
}
