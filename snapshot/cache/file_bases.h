/* Chooses a delta base for each leaf of a file or stream, from the leaves of its old version. It
 * also records the new leaves, for the next backup. One object serves many files in turn. */
#pragma once

#include "snapshot/cache/cache.h"

/* What the cache had at a path, changed or not. Starts zeroed. */
struct old_file {
    struct content content;
    uint32_t pack_bytes;
    struct cached_leaves leaves; /* its list is in `list` */
    struct buffer list;
};

status old_file_copy(struct old_file *old, const struct cache_record *record);
void old_file_close(struct old_file *old);

/* The leaf in which the file began. False if that is not known. */
bool old_file_first_leaf(const struct old_file *old, sherd_address *address);

struct file_bases;

/* The caller frees `*out`, after a failure too. */
status file_bases_new(struct snapshot_writer *writer, struct cache *cache, struct file_bases **out);
void file_bases_free(struct file_bases *bases);

/* Completes the new lists. Call this before the cache commits. */
void file_bases_finish(struct file_bases *bases);

/* Says which file is next. Both are borrowed until the next call. */
void file_bases_select(struct file_bases *bases, struct slice path, const struct old_file *old);

/* These enclose each try at reading the file. In between, it is the spool's base finder. */
status file_bases_begin(struct file_bases *bases);
void file_bases_end(struct file_bases *bases);

/* The leaves of the last try, for cache_add. They last until the next file_bases_select. */
struct cached_leaves file_bases_leaves(const struct file_bases *bases);
