/* The spool writes a DAG of blocks to the store in batches, without waiting for any one of them.
 *
 * A block's address is known only once its batch has been written, on another thread. So the spool
 * gives a draft for each block, and a parent names its children by their drafts. It holds the
 * parent back until they have addresses. Memory is bounded: a call waits when too much is under
 * way.
 *
 * For one thread. After a failure, every call fails the same way. */
#pragma once

#include "base/env.h"
#include "chunker/chunker.h"
#include "client/include/sherd.h"

/* Counts its references. Each draft that a call gives is the caller's to release. */
struct draft;

/* Makes a draft for a block that the store holds already. If the spool has a detacher, a root must
 * hold that block. */
status draft_of_address(const sherd_address *address, struct draft **out);

/* Both take NULL. */
struct draft *draft_hold(struct draft *draft);
void draft_release(struct draft *draft);

/* NULL until the block is written. */
const sherd_address *draft_address(const struct draft *draft);

struct spool;

status spool_new(const struct env *env, sherd_store *store, sherd_job *job, unsigned redundancy,
                 struct spool **out);

/* Waits for the writes that have started, and drops the rest. */
void spool_free(struct spool *spool);

/* Keyed by the store's cut seed. */
const struct chunker *spool_chunker(const struct spool *spool);

/* Whether the spool has failed. It tells the store's errors from those of a source. */
bool spool_has_failed(const struct spool *spool);

/* Keeps what is added or cut from now on within a region. At first that is the whole. */
void spool_set_region(struct spool *spool, sherd_region region);

struct detacher;

/* From now on, a pointer to a stored block that the store refuses is detached, and the write goes
 * on. Copies the detacher. Not for a spool that is given regions. */
void spool_set_detacher(struct spool *spool, const struct detacher *detacher);

/* Adds a block that describes data, at the class for such blocks. Copies its arguments. */
status spool_add(struct spool *spool, struct slice data, struct draft *const *children,
                 size_t child_count, struct draft **out);

/* The same without children, for a block that takes the place of `base`, which may be NULL. */
status spool_add_successor(struct spool *spool, struct slice data, const sherd_address *base,
                           struct draft **out);

/* Adds a block of data that was not staged, at the class for leaves. Copies it. */
status spool_add_leaf(struct spool *spool, struct slice data, struct draft **out);

/* Returns once the draft has its address, and so have all below it. */
status spool_wait(struct spool *spool, const struct draft *draft);

/* ---- Leaves ----
 * Data is read straight into the spool's memory, staged there, and cut into leaves. The staged
 * bytes move when a batch fills, so a pointer to them lasts only until the next call that can fail.
 */

enum {
    SPOOL_MAX_STAGED_BYTES = 512 << 10
};

/* Gives room for at least `min_bytes` after the staged bytes. Together they must fit the limit. */
status spool_room(struct spool *spool, size_t min_bytes, uint8_t **room, size_t *size);

/* Stages the first `size` bytes of the room. */
void spool_stage(struct spool *spool, size_t size);
struct slice spool_staged(const struct spool *spool);
void spool_drop_staged(struct spool *spool);

/* Makes a leaf of the first `size` staged bytes. */
status spool_cut(struct spool *spool, size_t size, struct draft **out);

/* Chooses each leaf's delta base: the block that was in its place in the parent snapshot. */
struct base_finder {
    /* Is called for every leaf that is cut, in order, and may hold its draft. Sets `*base` to the
     * block that it replaces, which must last until the next call, or leaves it NULL. It must not
     * wait for the spool. */
    status (*find_base)(struct base_finder *finder, struct slice leaf, struct draft *draft,
                        const sherd_address **base);
};

/* Sets the base finder for the leaves that are cut from now on. NULL means none. */
void spool_set_base_finder(struct spool *spool, struct base_finder *finder);
