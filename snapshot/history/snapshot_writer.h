/* A snapshot writer holds the state of one attempt to make a snapshot: the job, its spool and the
 * summary so far. It writes the root at the end. */
#pragma once

#include "snapshot/format/reporter.h"
#include "snapshot/history/provenance.h"
#include "snapshot/stream/index_writer.h"

enum {
    /* For the `compression` of the options, where 0 is the default and 1 to 19 are zstd's levels.
     */
    COMPRESSION_NONE = -1
};

struct backup_result {
    struct snapshot snapshot; /* its `problems` counts those that the observer was told */
    uint64_t read_bytes;      /* without holes and unchanged files */
    uint64_t sent_bytes;
    uint64_t stored_bytes;
};

struct locality;

struct snapshot_writer {
    const struct env *env;
    sherd_store *store;
    sherd_job *job;
    struct spool *spool;
    struct locality *locality; /* NULL if blocks go by their digests */
    sherd_region root_region;
    struct reporter reporter;
    struct snapshot snapshot;
    struct recorded_paths paths;
    /* Sorted: the marks of the last snapshot of the same source, if it had mounts below its paths.
     */
    struct ARRAY_OF(uint64_t) earlier_marks;
    uint64_t read_bytes;
};

/* The caller closes the writer, after a failure too. */
status snapshot_writer_open(struct snapshot_writer *writer, const struct env *env,
                            sherd_store *store, const char *name, unsigned redundancy,
                            const struct observer *observer);
void snapshot_writer_close(struct snapshot_writer *writer);

/* Takes the members of these names from the options of a backup or a put. */
status snapshot_writer_set_options(struct snapshot_writer *writer, int64_t retain_until,
                                   int64_t time_ns, int compression);

/* Writes the root. `draft` stands for the address of the top folder's content. */
status snapshot_writer_commit(struct snapshot_writer *writer, const struct entry *top,
                              const struct draft *draft, struct backup_result *result);

/* Writes the root of a snapshot whose one file is this stream. */
status snapshot_writer_commit_stream(struct snapshot_writer *writer, const struct drafted *stream,
                                     struct backup_result *result);
