#include "snapshot/stream/spool.h"

#include "snapshot/format/detached_pointer.h"

#include <stdlib.h>

enum {
    BATCH_BYTES = 1536 << 10,
    /* Each block counts as this much more than its bytes, which bounds the number of blocks in a
     * batch. */
    BLOCK_WEIGHT_BYTES = 2 << 10,
    MAX_WAITING_BYTES = 4 << 20,
    /* Batches beyond one for each core: the one being filled, and two on their way to a proxy. */
    SPARE_SLOTS = 3,
    MAX_SLOTS = 16,
    /* Over a long link, more batches are under way, as long as they come to about this much once
     * they are compressed. More would only wait. */
    WIRE_BYTES = 14 << 20
};

_Static_assert((int)CHUNKER_SEED_BYTES == (int)SHERD_CUT_SEED_BYTES, "the seed is the store's");

/* What a block of spool_add needs until it is written. One allocation. */
struct body {
    struct parent_block block;
    size_t weight_bytes;
    unsigned redundancy;
    sherd_region region;
    size_t resolved; /* so many children have become pointers */
    struct draft *children[];
};

struct draft {
    unsigned references;
    bool written, was_stored, has_base;
    sherd_address address; /* until it is written, that of its base */
    struct body *body;
};

struct drafts ARRAY_OF(struct draft *);

struct spool_slot {
    sherd_batch *batch;
    struct drafts drafts; /* one for each item of the batch */
    uint8_t *leaves;      /* BATCH_BYTES */
    size_t leaf_bytes;    /* those that are cut; the staged bytes follow */
};

struct spool {
    sherd_job *job;
    unsigned leaf_redundancy, metadata_redundancy;
    struct chunker chunker;
    struct base_finder *finder;
    struct detacher detacher; /* without anchors, there is none */
    sherd_region region;
    struct error error;

    struct drafts waiting; /* for their children, oldest first */
    size_t waiting_bytes;

    size_t staged_bytes;
    size_t added_bytes; /* weight added since the last rotation */
    size_t current, slot_count, least_slots;
    uint64_t sent_bytes;       /* of the job, at the last rotation */
    uint64_t batch_wire_bytes; /* a running mean */
    struct spool_slot slots[MAX_SLOTS + SHERD_MAX_EXTRA_BATCHES];
};

static struct draft *draft_new(void)
{
    struct draft *draft = malloc(sizeof *draft);
    if (draft)
        *draft = (struct draft){.references = 1};
    return draft;
}

status draft_of_address(const sherd_address *address, struct draft **out)
{
    *out = draft_new();
    if (!*out)
        return error_memory();
    (*out)->written = (*out)->was_stored = true;
    (*out)->address = *address;
    return OK;
}

struct draft *draft_hold(struct draft *draft)
{
    if (draft)
        draft->references++;
    return draft;
}

void draft_release(struct draft *draft)
{
    if (draft && --draft->references == 0)
        free(draft);
}

const sherd_address *draft_address(const struct draft *draft)
{
    return draft->written ? &draft->address : NULL;
}

/* Gives up the spool's reference, and the body, which only the spool uses. */
static void draft_retire(struct draft *draft)
{
    struct body *body = draft->body;
    if (body) {
        for (size_t i = body->resolved; i < body->block.count; i++)
            draft_release(body->children[i]);
        parent_block_close(&body->block);
    }
    free(body);
    draft->body = NULL;
    draft_release(draft);
}

static void drafts_free(struct drafts *drafts)
{
    for (size_t i = 0; i < drafts->count; i++)
        draft_retire(drafts->items[i]);
    free(drafts->items);
}

static struct body *body_new(struct slice data, struct draft *const *children, size_t count)
{
    size_t bytes = count * (sizeof(struct draft *) + sizeof(sherd_address) + 1) + data.size;
    struct body *body = malloc(sizeof *body + bytes);
    if (!body)
        return NULL;
    *body = (struct body){.weight_bytes = bytes + BLOCK_WEIGHT_BYTES, .block.count = count};
    for (size_t i = 0; i < count; i++)
        body->children[i] = draft_hold(children[i]);
    struct parent_block *block = &body->block;
    block->pointers = (sherd_address *)(body->children + count);
    block->kinds = (uint8_t *)(block->pointers + count);
    block->data = (struct slice){memcpy(block->kinds + count, data.data, data.size), data.size};
    return body;
}

/* Whether all the children are written. */
static bool body_resolve(struct body *body)
{
    for (; body->resolved < body->block.count; body->resolved++) {
        struct draft *child = body->children[body->resolved];
        if (!child->written)
            return false;
        body->block.pointers[body->resolved] = child->address;
        body->block.kinds[body->resolved] = child->was_stored ? POINTER_STORED : POINTER_NEW;
        draft_release(child);
    }
    return true;
}

status spool_new(const struct env *env, sherd_store *store, sherd_job *job, unsigned redundancy,
                 struct spool **out)
{
    struct spool *spool = calloc(1, sizeof *spool);
    if (!spool)
        return error_memory();
    spool->job = job;
    spool->leaf_redundancy = redundancy;
    spool->metadata_redundancy = sherd_store_metadata_redundancy(store, redundancy);
    spool->least_slots = MIN(env_cores(env) + SPARE_SLOTS, MAX_SLOTS);
    spool->slot_count = spool->least_slots + sherd_store_extra_batches(store);
    spool->sent_bytes = sherd_job_sent_bytes(job);
    spool->batch_wire_bytes = BATCH_BYTES;
    chunker_init(&spool->chunker, sherd_store_cut_seed(store));
    for (size_t i = 0; i < spool->slot_count; i++) {
        spool->slots[i].batch = sherd_batch_new();
        spool->slots[i].leaves = malloc(BATCH_BYTES);
        if (!spool->slots[i].batch || !spool->slots[i].leaves) {
            spool_free(spool);
            return error_memory();
        }
    }
    *out = spool;
    return OK;
}

void spool_free(struct spool *spool)
{
    if (!spool)
        return;
    for (size_t i = 0; i < spool->slot_count; i++) {
        sherd_batch_free(spool->slots[i].batch);
        drafts_free(&spool->slots[i].drafts);
        free(spool->slots[i].leaves);
    }
    drafts_free(&spool->waiting);
    free(spool);
}

const struct chunker *spool_chunker(const struct spool *spool)
{
    return &spool->chunker;
}

bool spool_has_failed(const struct spool *spool)
{
    return spool->error.code != OK;
}

void spool_set_region(struct spool *spool, sherd_region region)
{
    spool->region = region;
}

void spool_set_detacher(struct spool *spool, const struct detacher *detacher)
{
    spool->detacher = *detacher;
}

static status keep(struct spool *spool, status code)
{
    error_keep(&spool->error, code);
    return code;
}

/* `leaf` is the data of a draft that has no body. */
static status batch_add(const struct spool *spool, sherd_batch *batch, const struct draft *draft,
                        struct slice leaf)
{
    const struct body *body = draft->body;
    if (body) {
        const struct parent_block *block = &body->block;
        struct slice data = block->wrapped.size ? buffer_slice(&block->wrapped) : block->data;
        TRY(sherd_batch_add_block(batch, data.data, data.size, block->pointers, block->count,
                                  body->redundancy));
    } else {
        TRY(sherd_batch_add_block(batch, leaf.data, leaf.size, NULL, 0, spool->leaf_redundancy));
    }
    TRY(sherd_batch_set_region(batch, body ? body->region : spool->region));
    return draft->has_base ? (status)sherd_batch_set_base(batch, &draft->address) : OK;
}

/* On success the current slot has taken over one reference. */
static status slot_add(struct spool *spool, struct draft *draft, struct slice leaf)
{
    struct spool_slot *slot = &spool->slots[spool->current];
    TRY(ARRAY_RESERVE(&slot->drafts, 1));
    TRY(batch_add(spool, slot->batch, draft, leaf));
    slot->drafts.items[slot->drafts.count++] = draft;
    return OK;
}

/* Gives the slot a batch of its blocks as they are now. */
static status slot_refill(const struct spool *spool, struct spool_slot *slot)
{
    sherd_batch *batch = sherd_batch_new();
    status code = batch ? OK : error_memory();
    for (size_t i = 0; code == OK && i < slot->drafts.count; i++) {
        struct slice leaf;
        leaf.data = sherd_batch_data(slot->batch, i, &leaf.size);
        code = batch_add(spool, batch, slot->drafts.items[i], leaf);
    }
    sherd_batch_free(code == OK ? slot->batch : batch);
    if (code == OK)
        slot->batch = batch;
    return code;
}

static status slot_detach(struct spool *spool, struct spool_slot *slot, bool *has_changed)
{
    struct address_list refusals = {0};
    status code = refusals_take(&refusals, slot->batch);
    for (size_t i = 0; code == OK && i < slot->drafts.count; i++) {
        struct body *body = slot->drafts.items[i]->body;
        if (body)
            code =
                detach_refused(&spool->detacher, spool->job, &refusals, &body->block, has_changed);
    }
    free(refusals.items);
    return code;
}

static status slot_wait(struct spool *spool, struct spool_slot *slot)
{
    status code = sherd_batch_wait(slot->batch);
    while (code == ERR_MISSING && spool->detacher.anchors) {
        bool has_changed = false;
        TRY(slot_detach(spool, slot, &has_changed));
        if (!has_changed)
            break;
        TRY(slot_refill(spool, slot));
        code = sherd_write(spool->job, slot->batch);
    }
    return code;
}

/* Waits for the slot's write, hands out the addresses and empties it. */
static status slot_collect(struct spool *spool, struct spool_slot *slot)
{
    TRY(slot_wait(spool, slot));
    for (size_t i = 0; i < slot->drafts.count; i++) {
        struct draft *draft = slot->drafts.items[i];
        draft->address = *sherd_batch_address(slot->batch, i);
        draft->written = true;
        draft_retire(draft);
    }
    sherd_batch_clear(slot->batch);
    slot->drafts.count = 0;
    slot->leaf_bytes = 0;
    return OK;
}

/* Moves each waiting block whose children are written into the current batch. */
static status promote(struct spool *spool)
{
    status code = OK;
    size_t kept = 0;
    for (size_t i = 0; i < spool->waiting.count; i++) {
        struct draft *draft = spool->waiting.items[i];
        bool ready = code == OK && body_resolve(draft->body);
        if (ready)
            code = slot_add(spool, draft, (struct slice){0});
        if (ready && code == OK)
            spool->waiting_bytes -= draft->body->weight_bytes;
        else
            spool->waiting.items[kept++] = draft;
    }
    spool->waiting.count = kept;
    return code;
}

/* How many slots may be in use, the current one included. */
static size_t allowed_slots(struct spool *spool)
{
    uint64_t sent_bytes = sherd_job_sent_bytes(spool->job);
    uint64_t added_bytes = sent_bytes - MIN(sent_bytes, spool->sent_bytes);
    spool->sent_bytes = sent_bytes;
    spool->batch_wire_bytes = (15 * spool->batch_wire_bytes + added_bytes) / 16;
    return MAX(spool->least_slots,
               MIN(WIRE_BYTES / (spool->batch_wire_bytes + 1), spool->slot_count));
}

/* Starts the current batch and goes on in the oldest, once that is written. */
static status rotate(struct spool *spool)
{
    TRY(error_raise(&spool->error));
    TRY(keep(spool, promote(spool)));
    struct spool_slot *full = &spool->slots[spool->current];
    if (full->drafts.count)
        sherd_write_start(spool->job, full->batch);
    spool->current = (spool->current + 1) % spool->slot_count;
    spool->added_bytes = 0;

    struct spool_slot *next = &spool->slots[spool->current];
    for (size_t i = 0, spare = spool->slot_count - allowed_slots(spool); i <= spare; i++)
        TRY(keep(spool,
                 slot_collect(spool, &spool->slots[(spool->current + i) % spool->slot_count])));
    memcpy(next->leaves, full->leaves + full->leaf_bytes, spool->staged_bytes);
    return OK;
}

static status add_body(struct spool *spool, struct slice data, struct draft *const *children,
                       size_t child_count, unsigned redundancy, struct draft **out)
{
    ASSERT(data.size > 0);
    TRY(error_raise(&spool->error));
    while (spool->added_bytes >= BATCH_BYTES || spool->waiting_bytes >= MAX_WAITING_BYTES)
        TRY(rotate(spool));
    TRY(keep(spool, ARRAY_RESERVE(&spool->waiting, 1)));
    struct draft *draft = draft_new();
    if (draft)
        draft->body = body_new(data, children, child_count);
    if (!draft || !draft->body) {
        draft_release(draft);
        return keep(spool, error_memory());
    }
    draft->body->redundancy = redundancy;
    draft->body->region = spool->region;
    spool->waiting.items[spool->waiting.count++] = draft;
    spool->waiting_bytes += draft->body->weight_bytes;
    spool->added_bytes += draft->body->weight_bytes;
    *out = draft_hold(draft);
    return OK;
}

status spool_add(struct spool *spool, struct slice data, struct draft *const *children,
                 size_t child_count, struct draft **out)
{
    return add_body(spool, data, children, child_count, spool->metadata_redundancy, out);
}

status spool_add_successor(struct spool *spool, struct slice data, const sherd_address *base,
                           struct draft **out)
{
    TRY(spool_add(spool, data, NULL, 0, out));
    if (base) {
        (*out)->has_base = true;
        (*out)->address = *base;
    }
    return OK;
}

status spool_add_leaf(struct spool *spool, struct slice data, struct draft **out)
{
    return add_body(spool, data, NULL, 0, spool->leaf_redundancy, out);
}

status spool_wait(struct spool *spool, const struct draft *draft)
{
    while (!draft->written)
        TRY(rotate(spool));
    return OK;
}

static size_t room_bytes(const struct spool *spool)
{
    return BATCH_BYTES - spool->slots[spool->current].leaf_bytes - spool->staged_bytes;
}

status spool_room(struct spool *spool, size_t min_bytes, uint8_t **room, size_t *size)
{
    ASSERT(spool->staged_bytes + min_bytes <= SPOOL_MAX_STAGED_BYTES);
    TRY(error_raise(&spool->error));
    if (room_bytes(spool) < min_bytes || spool->added_bytes >= BATCH_BYTES)
        TRY(rotate(spool));
    struct spool_slot *slot = &spool->slots[spool->current];
    *room = slot->leaves + slot->leaf_bytes + spool->staged_bytes;
    *size = MIN(room_bytes(spool), SPOOL_MAX_STAGED_BYTES - spool->staged_bytes);
    return OK;
}

void spool_stage(struct spool *spool, size_t size)
{
    ASSERT(size <= room_bytes(spool));
    spool->staged_bytes += size;
}

struct slice spool_staged(const struct spool *spool)
{
    const struct spool_slot *slot = &spool->slots[spool->current];
    return (struct slice){slot->leaves + slot->leaf_bytes, spool->staged_bytes};
}

void spool_drop_staged(struct spool *spool)
{
    spool->staged_bytes = 0;
}

status spool_cut(struct spool *spool, size_t size, struct draft **out)
{
    ASSERT(size > 0 && size <= spool->staged_bytes);
    TRY(error_raise(&spool->error));
    struct spool_slot *slot = &spool->slots[spool->current];
    struct slice data = {slot->leaves + slot->leaf_bytes, size};
    struct draft *draft = draft_new();
    status code = draft ? slot_add(spool, draft, data) : error_memory();
    if (code != OK) {
        draft_release(draft);
        return keep(spool, code);
    }
    slot->leaf_bytes += size;
    spool->staged_bytes -= size;
    spool->added_bytes += MAX(size, BLOCK_WEIGHT_BYTES);
    const sherd_address *base = NULL;
    if (spool->finder)
        TRY(keep(spool, spool->finder->find_base(spool->finder, data, draft, &base)));
    if (base) {
        draft->has_base = true;
        draft->address = *base;
        TRY(keep(spool, sherd_batch_set_base(slot->batch, base)));
    }
    *out = draft_hold(draft);
    return OK;
}

void spool_set_base_finder(struct spool *spool, struct base_finder *finder)
{
    spool->finder = finder;
}
