#include "proxyd/job.h"

#include "block/seal.h"
#include "proxyd/outbox.h"

#include <stdlib.h>

struct job {
    struct proxy *proxy;
    struct outbox *outbox;
    atomic_uint_least64_t root_bytes;
};

status job_open(struct proxy *proxy, struct job **out, bool *may_reuse)
{
    struct chain_health health;
    if (may_reuse) {
        TRY(proxy_assess(proxy, (struct asking){.losses_only = true}, &health, NULL));
        *may_reuse = health.lost_blocks == 0;
    }
    struct job *job = calloc(1, sizeof *job);
    if (!job)
        return error_memory();
    job->proxy = proxy;
    status code = outbox_new(proxy, &job->outbox);
    if (code != OK) {
        free(job);
        return code;
    }
    *out = job;
    return OK;
}

void job_close(struct job *job)
{
    if (job)
        outbox_free(job->outbox);
    free(job);
}

status job_ask(struct job *job, struct question *questions, size_t count, bool leaves_only)
{
    struct address *addresses = calloc(count + 1, sizeof *addresses);
    struct presence *answers = calloc(count + 1, sizeof *answers);
    status code = addresses && answers ? OK : error_memory();
    /* The outbox first: a block that leaves it meanwhile is in the store by then. */
    for (size_t i = 0; code == OK && i < count; i++) {
        addresses[i] = questions[i].address;
        questions[i].missing =
            outbox_redundancy(job->outbox, &addresses[i], leaves_only) < questions[i].redundancy;
    }
    if (code == OK)
        code =
            proxy_probe(job->proxy, (struct asking){.for_write = true}, addresses, count, answers);
    for (size_t i = 0; code == OK && i < count; i++)
        if (answers[i].state == PRESENCE_SOUND &&
            answers[i].redundancy >= questions[i].redundancy &&
            !(leaves_only && answers[i].has_pointers))
            questions[i].missing = false;
    free(addresses);
    free(answers);
    return code;
}

static status check_block(const struct store_info *info, const struct packed_block *block,
                          bool root)
{
    if (block->address.bytes[0] != (info->hash | (root ? KIND_ROOT : 0)) ||
        root != (block->key.size > 0) || block->key.size > ROOT_MAX_KEY_BYTES ||
        block->packed.payload.size > BLOCK_MAX_BYTES)
        return error_new(ERR_INVALID, "a block to write is malformed");
    unsigned least = root || block->pointers.size ? metadata_redundancy(info->width, 1) : 1;
    if (block->redundancy < least || block->redundancy >= info->width)
        return error_new(ERR_INVALID, "this block's redundancy must be from %u to %u", least,
                         info->width - 1);
    return pointers_check(block->pointers);
}

static status list_children(struct job *job, const struct packed_block *blocks, size_t count,
                            struct addresses *children)
{
    for (size_t i = 0; i < count; i++) {
        for (struct cursor in = cursor_over(blocks[i].pointers); in.left;) {
            struct address child;
            address_take(&in, &child);
            if (!outbox_redundancy(job->outbox, &child, false))
                TRY(ARRAY_PUSH(children, child));
        }
    }
    return OK;
}

static status check_children(struct job *job, const struct packed_block *blocks, size_t count,
                             struct addresses *unknown)
{
    struct addresses children = {0};
    struct presence *answers = NULL;
    size_t known_before = unknown->count;
    status code = list_children(job, blocks, count, &children);
    if (code == OK && children.count) {
        answers = calloc(children.count, sizeof *answers);
        code = answers ? proxy_probe(job->proxy, (struct asking){.for_write = true}, children.items,
                                     children.count, answers)
                       : error_memory();
    }
    for (size_t i = 0; code == OK && i < children.count; i++)
        if (answers[i].state != PRESENCE_SOUND)
            code = ARRAY_PUSH(unknown, children.items[i]);
    free(answers);
    free(children.items);
    /* If a child is missing because its write failed, that failure is the one to tell. */
    if (code == OK && unknown->count > known_before)
        code = job_flush(job);
    char text[ADDRESS_TEXT_BYTES];
    if (code == OK && unknown->count > known_before)
        code = error_new(
            ERR_MISSING, "%zu pointer(s) name a block that the store lacks, such as %s",
            unknown->count - known_before, address_format(&unknown->items[known_before], text));
    return code;
}

static status seal(const struct job *job, struct sealer *sealer, const struct packed_block *block,
                   struct parcel **out)
{
    struct parcel *parcel =
        parcel_new(&block->address, block->redundancy,
                   block->packed.payload.size + SEAL_OVERHEAD_BYTES, block->pointers);
    if (!parcel)
        return error_memory();
    uint8_t nonce[NONCE_BYTES];
    env_random(job->proxy->env, nonce, sizeof nonce);
    status code = sealer_seal(sealer, &block->address, nonce, &block->packed, parcel->bytes);
    if (code != OK) {
        parcel_free(parcel);
        return code;
    }
    *out = parcel;
    return OK;
}

status job_put(struct job *job, const struct packed_block *blocks, size_t count,
               struct addresses *unknown)
{
    for (size_t i = 0; i < count; i++)
        TRY(check_block(&job->proxy->info, &blocks[i], false));
    TRY(check_children(job, blocks, count, unknown));
    struct sealer *sealer;
    TRY(sealer_new(job->proxy->keyring.seal, &sealer));
    status code = OK;
    for (size_t i = 0; code == OK && i < count; i++) {
        struct parcel *parcel;
        code = seal(job, sealer, &blocks[i], &parcel);
        if (code == OK)
            code = outbox_add(job->outbox, parcel);
    }
    sealer_free(sealer);
    return code;
}

status job_flush(struct job *job)
{
    return outbox_flush(job->outbox);
}

status job_put_root(struct job *job, const struct packed_block *root, struct addresses *unknown)
{
    struct proxy *proxy = job->proxy;
    TRY(check_block(&proxy->info, root, true));
    TRY(check_children(job, root, 1, unknown));
    TRY(job_flush(job));

    struct sealer *sealer;
    struct parcel *parcel;
    TRY(sealer_new(proxy->keyring.seal, &sealer));
    status code = seal(job, sealer, root, &parcel);
    sealer_free(sealer);
    TRY(code);
    parcel->block.key = root->key;

    uint64_t stored_bytes = 0;
    code = proxy_write(proxy, &parcel->block, 1, &stored_bytes);
    atomic_fetch_add(&job->root_bytes, stored_bytes);
    parcel_free(parcel);
    return code;
}

void job_hurry(struct job *job)
{
    outbox_hurry(job->outbox);
}

struct job_progress job_progress(struct job *job)
{
    struct job_progress progress = outbox_progress(job->outbox);
    progress.stored_bytes += atomic_load(&job->root_bytes);
    return progress;
}
