/* Implements the calls of the public header sherd_stream.h that write a stream. */
#include "client/include/sherd_stream.h"
#include "snapshot/history/snapshot_writer.h"
#include "snapshot/public/public_stream.h"
#include "snapshot/stream/stream_writer.h"

#include <stdlib.h>
#include <string.h>

_Static_assert((int)SNAPSHOT_LABEL_BYTES <= (int)SHERD_LABEL_BYTES, "a label fits");

struct sherd_writer {
    bool makes_snapshot;
    struct snapshot_writer snapshot_writer; /* if it makes a snapshot */
    struct spool *spool;
    struct stream_writer stream;
    struct error failure;
};

/* Hands over a writer whose spool was made with this result. */
static status begin(sherd_writer *writer, status code, sherd_writer **out)
{
    struct error failure = {0};
    error_keep(&failure, code);
    if (code == OK) {
        stream_writer_open(&writer->stream, writer->spool);
        *out = writer;
    } else {
        sherd_writer_close(writer);
    }
    return error_raise(&failure);
}

sherd_status sherd_writer_open(sherd_store *store, sherd_job *job, unsigned redundancy,
                               sherd_writer **writer)
{
    if (redundancy >= sherd_store_width(store))
        return error_new(ERR_INVALID, "the redundancy must be from 1 to %u in this store",
                         sherd_store_width(store) - 1);
    sherd_writer *made = calloc(1, sizeof *made);
    if (!made)
        return error_memory();
    return begin(made, spool_new(env_system(), store, job, redundancy, &made->spool), writer);
}

sherd_status sherd_writer_open_snapshot(sherd_store *store, const char *name, unsigned redundancy,
                                        sherd_writer **writer)
{
    sherd_writer *made = calloc(1, sizeof *made);
    if (!made)
        return error_memory();
    made->makes_snapshot = true;
    status code =
        snapshot_writer_open(&made->snapshot_writer, env_system(), store, name, redundancy, NULL);
    made->spool = made->snapshot_writer.spool;
    return begin(made, code, writer);
}

void sherd_writer_close(sherd_writer *writer)
{
    if (!writer)
        return;
    if (writer->stream.spool)
        stream_writer_close(&writer->stream);
    if (writer->makes_snapshot)
        snapshot_writer_close(&writer->snapshot_writer);
    else
        spool_free(writer->spool);
    free(writer);
}

/* A stream that has missed some bytes must never be finished. */
static status remember(sherd_writer *writer, status code)
{
    error_keep(&writer->failure, code);
    return code;
}

sherd_status sherd_writer_write(sherd_writer *writer, const void *data, size_t size)
{
    TRY(error_raise(&writer->failure));
    return remember(writer, stream_writer_write(&writer->stream, (struct slice){data, size}));
}

sherd_status sherd_writer_skip(sherd_writer *writer, uint64_t size)
{
    TRY(error_raise(&writer->failure));
    return remember(writer, stream_writer_skip(&writer->stream, size));
}

sherd_status sherd_writer_finish(sherd_writer *writer, sherd_stream *stream)
{
    TRY(error_raise(&writer->failure));
    if (writer->makes_snapshot)
        return error_new(ERR_INVALID, "a snapshot's stream ends with sherd_writer_commit");
    struct drafted top = {0};
    status code = stream_writer_finish(&writer->stream, &top);
    if (code == OK && top.draft && (code = spool_wait(writer->spool, top.draft)) == OK)
        top.content.address = *draft_address(top.draft);
    if (code == OK)
        *stream = stream_of_content(&top.content);
    draft_release(top.draft);
    stream_writer_close(&writer->stream);
    stream_writer_open(&writer->stream, writer->spool);
    return remember(writer, code);
}

sherd_status sherd_writer_commit(sherd_writer *writer, char label[SHERD_LABEL_BYTES])
{
    TRY(error_raise(&writer->failure));
    if (!writer->makes_snapshot)
        return error_new(ERR_INVALID, "only a writer that was opened for a snapshot commits");
    struct drafted top = {0};
    struct backup_result result;
    status code = stream_writer_finish(&writer->stream, &top);
    if (code == OK)
        code = snapshot_writer_commit_stream(&writer->snapshot_writer, &top, &result);
    draft_release(top.draft);
    TRY(remember(writer, code));
    memcpy(label, result.snapshot.label, strlen(result.snapshot.label) + 1);
    writer->failure = (struct error){ERR_INVALID, "the snapshot is committed already"};
    return OK;
}
