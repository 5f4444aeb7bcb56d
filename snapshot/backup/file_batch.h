/* Stores every entry of a backup that is not a folder. It collects a run of neighbouring entries,
 * so that the small files among them can share a leaf, and takes unchanged files from the cache. */
#pragma once

#include "snapshot/cache/cache.h"
#include "snapshot/os/owners.h"
#include "snapshot/source/file_system.h"
#include "snapshot/source/source_folder.h"
#include "snapshot/source/sources.h"
#include "snapshot/tree/folder_writer.h"

/* The folder that a run lies in. */
struct batch_folder {
    const struct source_folder *place;
    struct file_system *system; /* NULL if it is not known */
    size_t path_bytes;
    sherd_region region;
    struct folder_writer writer;
};

/* The absolute path that a backup is at. Its part within the snapshot starts at `top_bytes`. */
struct backup_path {
    struct buffer text;
    size_t top_bytes;
};

/* The part within the snapshot: "." for the top. */
const char *backup_path_within(const struct backup_path *path);

/* The state that the scan of folders shares with the batch. Starts zeroed. */
struct source_context {
    struct backup_path path;
    struct file_systems systems;
    struct owners owners;
};

struct file_batch;

/* The other calls change the context's path to that of each entry in the folder that they are
 * given. The caller frees `*out`, after a failure too. */
status file_batch_new(struct snapshot_writer *writer, struct cache *cache,
                      struct source_context *context, struct file_batch **out);
void file_batch_free(struct file_batch *batch);

/* Names come in order. `source` is NULL unless the user named this one. */
status file_batch_add(struct file_batch *batch, struct batch_folder *folder, const char *name,
                      const struct stat *info, struct source *source);

/* Stores the run and adds its entries to the folder. Call this before a subfolder and at the
 * end. */
status file_batch_flush(struct file_batch *batch, struct batch_folder *folder);

/* Call this after the last flush, if the cache is to be committed. */
void file_batch_finish(struct file_batch *batch);
