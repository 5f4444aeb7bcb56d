/* This wraps RocksDB as the index uses it: with no log, no sync, bounded memory, and errors as a
 * status. A crash loses the latest batches, whole and in order. Every call is thread-safe. */
#pragma once

#include "base/buffer.h"

struct kv;
struct kv_batch;

/* A NULL path keeps everything in memory. ERR_RETRY if another process has it open. */
status kv_open(const char *path, struct kv **out);

/* Saves what it can. Takes NULL. */
void kv_close(struct kv *kv);

status kv_destroy(const char *path);

/* Whether any call has met damage. */
bool kv_is_damaged(const struct kv *kv);

/* Roughly what it takes on the disk. */
uint64_t kv_size(struct kv *kv);

/* Replaces the contents of `value`. An absent key gives an empty value, and clears `found`
 * unless that is NULL. */
status kv_get(struct kv *kv, struct slice key, struct buffer *value, bool *found);

struct kv_batch *kv_batch_new(void);
void kv_batch_put(struct kv_batch *batch, struct slice key, struct slice value);
void kv_batch_delete(struct kv_batch *batch, struct slice key);

/* Writes the batch if `code` is OK, and frees it in any case. */
status kv_commit(struct kv *kv, struct kv_batch *batch, status code);

/* Makes everything written so far survive a crash. */
status kv_flush(struct kv *kv);

struct kv_cursor {
    struct kv *kv;
    void *iterator;
    struct slice shared;
    bool backwards, has_begun;
    bool valid; /* false at the end */
    struct slice key, value;
    /* The caller sets either of these to end the loop. */
    status code;
    bool stop;
};

/* A cursor over the keys that share the first `shared` bytes of `from`, starting there. `from` must
 * outlast it. */
struct kv_cursor kv_scan(struct kv *kv, struct slice from, size_t shared);
struct kv_cursor kv_seek(struct kv *kv, struct slice from, size_t shared, bool backwards);

/* Moves to the first entry, and after that to the next. False at the end. */
bool kv_next(struct kv_cursor *cursor);

/* Returns the failure of a read if there was one, and otherwise the cursor's `code`. */
status kv_cursor_end(struct kv_cursor *cursor);

/* Looks up many keys, and may miss what was written since the first. Keys that rise and lie close
 * together cost far less than with kv_get. Starts zeroed but for `cursor.kv`. */
struct kv_finder {
    struct kv_cursor cursor;
    struct buffer last; /* key that was asked for */
    unsigned seeks_in_a_row, gets_left;
};

status kv_find(struct kv_finder *finder, struct slice key, struct buffer *value, bool *found);
void kv_finder_end(struct kv_finder *finder);
