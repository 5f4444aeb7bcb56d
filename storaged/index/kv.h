/* This wraps RocksDB as the index uses it: with no log, no sync, bounded memory, and errors as a
 * status. A crash loses the latest batches, whole and in order. Every call is thread-safe.
 *
 * After one failed write to its folder, RocksDB refuses all others until it is opened again, which
 * would lose the latest batches. So the contents are then copied to memory, and the work goes on
 * there. The folder is left as a crash would leave it. */
#pragma once

#include "base/buffer.h"
#include "base/env.h"

#define KV_FOLDER_ADVICE "make room in that folder, or repair its file system"

struct kv;
struct kv_batch;

/* A NULL path keeps everything in memory. ERR_RETRY if another process has it open. */
status kv_open(const struct env *env, const char *path, struct kv **out);

/* Before it is shared: one that is larger than this does not move to memory. */
void kv_limit_move(struct kv *kv, uint64_t most_bytes);

/* Saves what it can. Takes NULL. */
void kv_close(struct kv *kv);

status kv_destroy(const char *path);

/* Makes, writes and deletes a database at `path`, to find out whether that works. */
status kv_try_folder(const char *path);

/* From good to bad. It never gets better while the database is open. */
enum kv_state {
    KV_SOUND,
    KV_MOVED,      /* to memory. Every call works */
    KV_UNWRITABLE, /* a write has failed, and so do all later ones */
    KV_UNREADABLE, /* a read has failed */
    KV_DAMAGED
};

/* Sets `cause`, unless it is NULL or the state is KV_SOUND. Never waits for the disk. */
enum kv_state kv_state(struct kv *kv, struct error *cause);

/* For one thread. As stall_check, for the calls into RocksDB. */
unsigned kv_check_stall(struct kv *kv);

/* Roughly what it takes on the disk, or would if it is in memory. */
uint64_t kv_size(struct kv *kv);

/* Replaces the contents of `value`. An absent key gives an empty value, and clears `found`
 * unless that is NULL. */
status kv_get(struct kv *kv, struct slice key, struct buffer *value, bool *found);

struct kv_batch *kv_batch_new(void);
void kv_batch_put(struct kv_batch *batch, struct slice key, struct slice value);
void kv_batch_delete(struct kv_batch *batch, struct slice key);

/* Writes the batch if `code` is OK, and frees it in any case. */
status kv_commit(struct kv *kv, struct kv_batch *batch, status code);

/* Makes everything written so far survive a crash, unless it is in memory. */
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
