/* RocksDB, as the index uses it: no log, no sync, bounded memory, and errors as a status.
 * A crash loses the latest batches, whole and in order. Every call is thread-safe. */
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

/* Replaces the contents of `value`. An absent key sets `found` to false. */
status kv_get(struct kv *kv, struct slice key, struct buffer *value, bool *found);

struct kv_batch *kv_batch_new(void);
void kv_batch_free(struct kv_batch *batch);
void kv_batch_put(struct kv_batch *batch, struct slice key, struct slice value);
void kv_batch_delete(struct kv_batch *batch, struct slice key);
status kv_write(struct kv *kv, struct kv_batch *batch);

/* Makes everything written so far survive a crash. */
status kv_flush(struct kv *kv);

/* Set `*stop` to end a scan early. */
typedef status (*kv_visit)(void *context, struct slice key, struct slice value, bool *stop);

/* Visits the keys that share the first `shared` bytes of `from`, starting there. */
status kv_scan(struct kv *kv, struct slice from, size_t shared, bool backwards, kv_visit visit,
               void *context);

/* The same, a key at a time. `from` must outlast the cursor. */
struct kv_cursor {
    struct kv *kv;
    void *iterator;
    struct slice shared;
    bool backwards;
    bool valid; /* false at the end */
    struct slice key, value;
};

void kv_seek(struct kv_cursor *cursor, struct kv *kv, struct slice from, size_t shared,
             bool backwards);
void kv_step(struct kv_cursor *cursor);

/* Says whether the cursor stopped for a failure. */
status kv_cursor_end(struct kv_cursor *cursor);

/* Looks up many keys, and may miss what was written since the first. Keys that rise and lie close
 * together cost far less than with kv_get. Starts zeroed but for `cursor.kv`. */
struct kv_finder {
    struct kv_cursor cursor;
    struct buffer last; /* key that was asked for */
    unsigned seeks_in_a_row, gets_left;
};

status kv_find(struct kv_finder *chain_search, struct slice key, struct buffer *value, bool *found);
void kv_finder_end(struct kv_finder *chain_search);
