/* The block API of a Sherd store.
 *
 * A block is immutable data plus pointers to earlier blocks, and is named by an address that
 * follows from both. A retention root is a block that is found by a key and keeps alive all that it
 * reaches. Every write belongs to a job.
 *
 * Errors: a call that can fail returns a sherd_status, and sherd_error() then describes it.
 * Threads: a store and a job may be used by many threads at once; a batch by one at a time.
 * Ownership: whatever _new or _open gives is released by _free or _close, which take NULL. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifdef __GNUC__
#define SHERD_PRINTF(index) __attribute__((format(printf, index, index + 1)))
#else
#define SHERD_PRINTF(index)
#endif

typedef unsigned int sherd_status;

enum {
    SHERD_OK = 0,
    SHERD_MISSING = 1,     /* no such thing was ever stored */
    SHERD_CORRUPT = 2,     /* it was stored, and cannot be rebuilt */
    SHERD_RETRY = 3,       /* may succeed later, unchanged */
    SHERD_REFUSED = 4,     /* not allowed; also a wrong passphrase */
    SHERD_FULL = 5,        /* out of disk space */
    SHERD_IO = 6,          /* the system reported a failure */
    SHERD_MEMORY = 7,      /* out of memory */
    SHERD_INVALID = 8,     /* a bad argument, or one past a limit */
    SHERD_EXISTS = 9,      /* the key is taken, with other contents */
    SHERD_NEWER = 10,      /* made by a newer Sherd */
    SHERD_CANCELLED = 11,  /* the caller asked to stop */
    SHERD_UNAVAILABLE = 12 /* no server could do it in time; it may have been done all the same */
};

enum {
    SHERD_MAX_BLOCK_BYTES = 4 << 20,
    SHERD_MAX_POINTERS = 4096,
    SHERD_MAX_KEY_BYTES = 1024,
    SHERD_STORE_ID_BYTES = 16,
    SHERD_CUT_SEED_BYTES = 32,
    SHERD_MAX_REGION_BITS = 52,
    SHERD_ADDRESS_BYTES = 64
};

/* The calling thread's last failure. Raw text: escape it before showing it. */
const char *sherd_error(void);

/* Sets that text and returns `code`, for a callback or a driver that fails. */
sherd_status sherd_fail(sherd_status code, const char *format, ...) SHERD_PRINTF(2);

/* A value: copy it, and compare it with memcmp. For a client whose key has a prefix it also carries
 * the right to use the block, so it holds only among keys with the same prefix. */
typedef struct {
    uint8_t bytes[SHERD_ADDRESS_BYTES];
} sherd_address;

/* How many leading bytes must be kept. The rest are zero. 0 if it is not valid. */
size_t sherd_address_size(const sherd_address *address);

/* ---- Stores ---- */

typedef struct sherd_options sherd_options;
typedef struct sherd_store sherd_store;

/* Writes at most `capacity` bytes, or returns a failure. Called only if a passphrase is needed. */
typedef sherd_status (*sherd_passphrase_fn)(void *context, char *passphrase, size_t capacity,
                                            size_t *size);

/* Hears of waits, absent disks and the like, from any thread. The text is raw. */
typedef void (*sherd_notice_fn)(void *context, const char *message);

sherd_options *sherd_options_new(void);
void sherd_options_free(sherd_options *options);
void sherd_options_set_passphrase(sherd_options *options, sherd_passphrase_fn ask, void *context);
void sherd_options_set_notice(sherd_options *options, sherd_notice_fn notice, void *context);

/* The file that identifies this client to a cluster. The path must last until sherd_open returns.
 */
void sherd_options_set_key_file(sherd_options *options, const char *path);

/* How long a call goes on trying while the store is unavailable. The default is 600. */
void sherd_options_set_patience(sherd_options *options, unsigned seconds);

/* `location` is a local store's folder, or proxies as tcp://HOST:PORT[,...]. A leading ~ or ~user
 * is expanded, in a key file's path too, unless that path exists as it is spelt. A remote notation
 * such as host:x is SHERD_INVALID; a folder with that name is ./host:x.
 *
 * Processes share a local store: the first serves the others, and one of them takes over when it
 * ends. `options` may be NULL, and may be freed after the call. The callbacks' contexts must
 * outlive the store. Each of descriptors 0 to 2 that is closed becomes /dev/null, so that what the
 * program prints cannot land in a store's file. */
sherd_status sherd_open(const char *location, const sherd_options *options, sherd_store **store);

/* Close its jobs and wait for its batches first. */
void sherd_close(sherd_store *store);

const uint8_t *sherd_store_id(const sherd_store *store);

/* The secret that keys the stream cutter, the same for every client of the store. */
const uint8_t *sherd_store_cut_seed(const sherd_store *store);

/* A block is coded into `width` fragments. Its class, or redundancy, is how many of them may be
 * lost: 1 to width - 1. Wherever a redundancy is passed, 0 means the store's default. */
unsigned sherd_store_width(const sherd_store *store);
unsigned sherd_store_redundancy(const sherd_store *store);

/* The class for blocks that describe data of the given class: at least half the width. Roots and
 * blocks with pointers are raised to it unasked. */
unsigned sherd_store_metadata_redundancy(const sherd_store *store, unsigned redundancy);

/* How many more batches of a megabyte or two to keep under way, beyond a few, so that a long link
 * to the store stays busy. It is 0 for a local store. */
unsigned sherd_store_extra_batches(const sherd_store *store);
#define SHERD_MAX_EXTRA_BATCHES 24

/* The client's key may use only the roots whose keys start with this. Often empty. */
const char *sherd_store_key_prefix(const sherd_store *store);

/* The weakest class that the client's key may write. Weaker blocks are raised to it unasked. */
unsigned sherd_store_least_redundancy(const sherd_store *store);

/* For how many seconds from now the client's key may lock a root. */
int64_t sherd_store_longest_lock(const sherd_store *store);

/* The folders on this machine that belong to the store, by index; NULL past the last. */
const char *sherd_store_folder(const sherd_store *store, size_t index);

/* About how many bytes of blocks the store can hold at its default class, and how many more fit. */
sherd_status sherd_store_space(sherd_store *store, uint64_t *total_bytes, uint64_t *free_bytes);

/* ---- Batches ----
 * Fill a batch, pass it to one of the calls below, then look at each item. Clearing it keeps its
 * memory for the next use. One or two megabytes of data make a good batch. */

typedef struct sherd_batch sherd_batch;

sherd_batch *sherd_batch_new(void);
void sherd_batch_free(sherd_batch *batch);
void sherd_batch_clear(sherd_batch *batch);

/* Adds a block to write. `data` and `pointers` are borrowed until the write has returned. */
sherd_status sherd_batch_add_block(sherd_batch *batch, const void *data, size_t size,
                                   const sherd_address *pointers, size_t pointer_count,
                                   unsigned redundancy);

/* Says that the block added last has taken the place of `base`, and is likely to resemble it. The
 * store may then keep just the difference. The block's address is the same either way, and a base
 * that is gone or of no use is ignored. */
sherd_status sherd_batch_set_base(sherd_batch *batch, const sherd_address *base);

/* A part of the store's key space: all that starts with the top `length` bits of `bits`, whose
 * others are zero. Zeroed, it is the whole. A narrow region lies on few servers. */
typedef struct {
    uint64_t bits;
    unsigned length;
} sherd_region;

/* Narrows a region to the part, `more_bits` longer, that belongs to a name. That is the same for
 * every client of the store, and tells a storage server nothing of the name. */
sherd_status sherd_region_narrow(sherd_store *store, sherd_region *region, const void *name,
                                 size_t size, unsigned more_bits);

/* Keeps the block added last within a region. Its address then follows from that too, so it is a
 * duplicate only of a block in the same region. Not for a root. */
sherd_status sherd_batch_set_region(sherd_batch *batch, sherd_region region);

/* Whether the root with this key lies within a region. A root goes by its key alone, so a program
 * that wants one near its blocks tries keys: about 2^length of them. */
bool sherd_region_has_key(sherd_region region, const void *key, size_t key_size);

/* Adds a block to read or check. */
sherd_status sherd_batch_add_address(sherd_batch *batch, const sherd_address *address);

/* What these return belongs to the batch, until it is cleared or used again. Past the last item
 * they give nothing: an address of zeros, no data, and SHERD_INVALID. */
size_t sherd_batch_count(const sherd_batch *batch);
const sherd_address *sherd_batch_address(const sherd_batch *batch, size_t index);
sherd_status sherd_batch_status(const sherd_batch *batch, size_t index);
const void *sherd_batch_data(const sherd_batch *batch, size_t index, size_t *size);
const sherd_address *sherd_batch_pointers(const sherd_batch *batch, size_t index, size_t *count);

/* After a write that failed with SHERD_MISSING: the addresses to write anew. */
const sherd_address *sherd_batch_missing(const sherd_batch *batch, size_t *count);

/* Waits for the call that was started on this batch, and returns its result. SHERD_OK if none is
 * running. Freeing or clearing a batch waits too. */
sherd_status sherd_batch_wait(sherd_batch *batch);

/* ---- Reading ---- */

/* Reads each block and checks it against its address. A block that is absent or beyond repair
 * fails alone, with SHERD_MISSING or SHERD_CORRUPT as its item's status. */
sherd_status sherd_read(sherd_store *store, sherd_batch *batch);

/* The same on the library's threads. Collect the result with sherd_batch_wait. */
void sherd_read_start(sherd_store *store, sherd_batch *batch);

/* Sets each item's status as a read would, from what the store knows. Reads no data. */
sherd_status sherd_check(sherd_store *store, sherd_batch *batch);

/* ---- Writing ---- */

typedef struct sherd_job sherd_job;

/* All that an open job has written, or found stored, is safe from the collector. A thread of the
 * library renews its lease. If the process is stopped for over ten seconds while a collection runs,
 * that may be gone, and a write that points to it then fails with SHERD_MISSING. */
sherd_status sherd_job_open(sherd_store *store, sherd_job **job);

/* Abandons whatever was not flushed. */
void sherd_job_close(sherd_job *job);

/* Keeps a stored block, and all that it reaches, from the collector as if the job had written it.
 * A root must have held it when the job was opened. That root may then be deleted. */
sherd_status sherd_job_keep(sherd_job *job, const sherd_address *address);

/* The zstd level of the job's later writes: from 1, the fastest, to 19, the smallest; 0 for no
 * compression. The default is 3. Addresses do not depend on it. */
sherd_status sherd_job_set_compression(sherd_job *job, unsigned level);

/* False while any block of the store is unreadable. Then a block's presence says nothing of the
 * blocks below it, and a backup must not reuse addresses from an earlier one unchecked. */
bool sherd_job_may_reuse(const sherd_job *job);

/* Gives each block its address and sends those that the store lacks, working on the calling thread.
 * They become durable in the background; this waits only while the job's queue is full.
 *
 * Each pointer must name a block that the store holds, or that an earlier write of this job has
 * returned. If one does not, the call fails with SHERD_MISSING and the job stays usable. */
sherd_status sherd_write(sherd_job *job, sherd_batch *batch);

/* The same on the library's threads. Collect the result with sherd_batch_wait. */
void sherd_write_start(sherd_job *job, sherd_batch *batch);

/* Returns once every block of every finished write is synced on all its components. */
sherd_status sherd_job_flush(sherd_job *job);

/* Flushes the job, then durably writes the batch's one block as a retention root. Repeating this
 * is harmless; other contents under the same key are SHERD_EXISTS. Storage servers see the key. */
sherd_status sherd_root_write(sherd_job *job, const void *key, size_t key_size, sherd_batch *batch);

/* Compressed bytes that the job has sent, and bytes that its flushed writes took on the disks. */
uint64_t sherd_job_sent_bytes(sherd_job *job);
uint64_t sherd_job_stored_bytes(sherd_job *job);

/* The size of the new blocks that named no base, before and after compression. */
void sherd_job_compressed_bytes(sherd_job *job, uint64_t *before, uint64_t *after);

/* ---- Finding roots ---- */

/* Clears the batch and reads the root into it as its one item. SHERD_MISSING if there is none,
 * SHERD_CORRUPT if it is beyond repair, SHERD_RETRY or SHERD_UNAVAILABLE if only absent disks can
 * tell. */
sherd_status sherd_root_read(sherd_store *store, const void *key, size_t key_size,
                             sherd_batch *batch);

/* Visits the key of each root that starts with `prefix`, in byte order, unreadable roots too. The
 * visitor may call the library. Any result of it but SHERD_OK ends the listing and is returned. */
typedef sherd_status (*sherd_key_fn)(void *context, const void *key, size_t key_size);
sherd_status sherd_root_list(sherd_store *store, const void *prefix, size_t prefix_size,
                             sherd_key_fn visit, void *context);

/* The same from the key `first` on. A listing takes time for each deleted root that it passes. */
sherd_status sherd_root_list_from(sherd_store *store, const void *prefix, size_t prefix_size,
                                  const void *first, size_t first_size, sherd_key_fn visit,
                                  void *context);

/* ---- Deleting and locking roots ---- */

/* Ends a root for good: its key can never be written again. A later collection frees what no other
 * root reaches. Repeating this is harmless. SHERD_MISSING if there is no such root; SHERD_REFUSED
 * if it is locked, or the client's key is no admin's. */
sherd_status sherd_root_delete(sherd_store *store, const void *key, size_t key_size);

/* Nobody can delete the root until this time, in seconds since 1970, by the storage servers'
 * clocks. It may be yet to be written, and for a write key it must be. SHERD_REFUSED if it is
 * locked for longer, or the time is past sherd_store_longest_lock. */
sherd_status sherd_root_retain(sherd_store *store, const void *key, size_t key_size,
                               int64_t until_seconds);

/* 0 if it was never locked. */
sherd_status sherd_root_retained_until(sherd_store *store, const void *key, size_t key_size,
                                       int64_t *until_seconds);

#ifdef __cplusplus
}
#endif
