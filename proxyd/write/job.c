#include "proxyd/write/job_private.h"

#include "format/container/synchrun.h"
#include "proxyd/read/block_presence.h"
#include "proxyd/read/health.h"
#include "proxyd/send_gc_calls.h"
#include "proxyd/write/send_blocks.h"

#include <stdlib.h>

/* When a collection takes longer than this to decide, the waiting is left to the client. */
static const int64_t gc_timeout_ns = 300 * SECOND_NS;

status job_open(struct proxy *proxy, uint64_t generation, unsigned default_class, struct job **out,
                bool *may_reuse)
{
    struct chain_health health;
    if (may_reuse) {
        TRY(proxy_assess(proxy, (Pb__ChainQuery){.losses_only = true}, &health));
        *may_reuse = health.lost_blocks == 0;
    }
    struct job *job = calloc(1, sizeof *job);
    if (!job)
        return error_memory();
    job->proxy = proxy;
    job->default_class = default_class;
    status code = write_queue_new(proxy, &job->write_queue);
    if (code != OK) {
        free(job);
        return code;
    }
    job_register(job, generation);
    *out = job;
    return OK;
}

void job_close(struct job *job)
{
    if (!job)
        return;
    write_queue_free(job->write_queue);
    job_unregister(job);
    free(job);
}

status job_find_missing(struct job *job, struct missing_query *queries, size_t count,
                        bool leaves_only)
{
    struct address *addresses = calloc(count + 1, sizeof *addresses);
    struct presence *answers = calloc(count + 1, sizeof *answers);
    status code = addresses && answers ? OK : error_memory();
    /* The write queue is asked first, since a block that leaves it meanwhile is in the store by
     * then. */
    for (size_t i = 0; code == OK && i < count; i++) {
        addresses[i] = queries[i].address;
        queries[i].missing = write_queue_redundancy(job->write_queue, &addresses[i], leaves_only) <
                             queries[i].redundancy;
    }
    if (code == OK)
        code = proxy_probe(job->proxy,
                           (Pb__ChainQuery){.for_write = true, .generation = job_generation(job)},
                           addresses, count, answers);
    for (size_t i = 0; code == OK && i < count; i++)
        if (presence_suffices(&answers[i], queries[i].redundancy) &&
            !(leaves_only && answers[i].has_pointers))
            queries[i].missing = false;
    free(addresses);
    free(answers);
    return code;
}

static status check_block(const struct store_info *info, const struct packed_block *block,
                          bool root)
{
    unsigned variant = root ? KIND_ROOT : block->address.bytes[0] & KIND_ROUTED;
    if (block->address.bytes[0] != (info->hash | variant) || root != (block->key.size > 0) ||
        block->key.size > ROOT_MAX_KEY_BYTES || block->packed.payload.size > BLOCK_MAX_BYTES ||
        block->packed.encoding > ENCODING_ZSTD ||
        (block->level && block->packed.encoding != ENCODING_PLAIN))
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
            if (!write_queue_redundancy(job->write_queue, &child, false))
                TRY(ARRAY_PUSH(children, child));
        }
    }
    return OK;
}

/* Leaves in `children` those that are condemned. */
static status probe_children(struct job *job, struct addresses *children, uint64_t generation,
                             struct addresses *unknown)
{
    struct presence *answers = calloc(children->count, sizeof *answers);
    status code =
        answers
            ? proxy_probe(job->proxy, (Pb__ChainQuery){.for_write = true, .generation = generation},
                          children->items, children->count, answers)
            : error_memory();
    size_t left = 0;
    for (size_t i = 0; code == OK && i < children->count; i++) {
        if (answers[i].state == PRESENCE_CONDEMNED)
            children->items[left++] = children->items[i];
        else if (answers[i].state != PRESENCE_SOUND)
            code = ARRAY_PUSH(unknown, children->items[i]);
    }
    children->count = left;
    free(answers);
    return code;
}

/* Checks that every child is durable or queued (invariant 4), and sets `generation` to the one for
 * which that holds. */
static status check_children(struct job *job, const struct packed_block *blocks, size_t count,
                             uint64_t *generation, struct addresses *unknown)
{
    struct proxy *proxy = job->proxy;
    struct addresses children = {0};
    size_t known_before = unknown->count;
    uint64_t ticket = 0;
    int64_t deadline_ns = env_now_ns(proxy->env) + gc_timeout_ns;
    /* A child in the write queue was checked in this generation or an earlier one. */
    *generation = job_generation(job);
    status code = list_children(job, blocks, count, &children);
    (void)job_remove_checkpointed(job, &children);
    while (code == OK && children.count &&
           (code = probe_children(job, &children, *generation, unknown)) == OK && children.count) {
        if (proxy->is_cluster && env_now_ns(proxy->env) > deadline_ns)
            code = error_new(ERR_UNAVAILABLE,
                             "a collection has yet to decide on blocks that this job needs");
        else
            code = proxy_advance_gc(proxy, &ticket);
    }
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

static status queue(struct job *job, struct keyring_sealer *sealer, struct packed_block block,
                    const struct encoded_block *encoded, uint64_t generation)
{
    struct queued_block *queued;
    struct sealed_block nominal = {block.address,
                                   block.redundancy,
                                   {NULL, block.packed.payload.size + SEAL_OVERHEAD_BYTES},
                                   .pointers = block.pointers};
    atomic_fetch_add(&job->nominal_bytes, synchrun_cost(&nominal, job->proxy->info.width));
    if (encoded->is_stored)
        return OK;
    block.packed = encoded->packed;
    if (encoded->base.size)
        block.pointers = encoded->base;
    TRY(queued_block_seal(sealer, &block, &queued));
    queued->generation = generation;
    return write_queue_add(job->write_queue, queued);
}

static status choose_in_draft(void *redundancy, struct map *draft)
{
    map_settings(draft)->outgrown_classes &= ~bit(*(const unsigned *)redundancy);
    return OK;
}

/* Notes that a client writes at this weak class by choice, so that its data is not recoded as
 * outgrown. While old data waits to be recoded, the class stays outgrown, since nothing would tell
 * the two apart. */
static status proxy_choose_class(struct proxy *proxy, unsigned redundancy)
{
    SCOPED_MAP *map = coordinator_map(proxy->coordinator);
    bool is_outgrown = map_settings(map)->outgrown_classes & bit(redundancy);
    struct chain_health health;
    if (!is_outgrown)
        return OK;
    TRY(proxy_assess(proxy, (Pb__ChainQuery){0}, &health));
    for (unsigned m = 0; m < MAX_WIDTH; m++)
        if (health.classes[m].recode_bytes)
            return OK;
    return coordinator_change(proxy->coordinator, choose_in_draft, &redundancy);
}

status job_put(struct job *job, const struct packed_block *blocks, size_t count,
               struct addresses *unknown, uint64_t *shrunk_bytes)
{
    for (size_t i = 0; i < count; i++) {
        unsigned redundancy = blocks[i].redundancy;
        TRY(check_block(&job->proxy->info, &blocks[i], false));
        if (redundancy < job->default_class && !(job->chosen_classes & bit(redundancy))) {
            TRY(proxy_choose_class(job->proxy, redundancy));
            job->chosen_classes |= bit(redundancy);
        }
    }
    uint64_t generation;
    job->has_put = true;
    TRY(check_children(job, blocks, count, &generation, unknown));
    struct keyring_sealer sealer = {0};
    struct deltas *deltas;
    TRY(sealing_keys_begin(job->proxy->keys, &sealer));
    status code = deltas_begin(job->proxy, &job->misses, generation, blocks, count, &deltas);
    for (size_t i = 0; code == OK && i < count; i++) {
        struct encoded_block encoded;
        code = deltas_encode(deltas, i, &encoded);
        if (code == OK && blocks[i].level)
            *shrunk_bytes += blocks[i].packed.payload.size -
                             (encoded.is_stored ? 0 : encoded.packed.payload.size);
        if (code == OK)
            code = queue(job, &sealer, blocks[i], &encoded, generation);
    }
    deltas_end(deltas);
    keyring_sealer_end(&sealer);
    return code;
}

status job_flush(struct job *job)
{
    return write_queue_flush(job->write_queue);
}

status root_set_address(struct proxy *proxy, struct packed_block *root)
{
    struct codec *codec;
    struct block block = {root->packed.payload, root->pointers, root->key};
    TRY(codec_take(&proxy->codecs, &codec));
    status code = hasher_address(codec->hasher, &block, &root->address);
    codec_give(&proxy->codecs, codec);
    return code;
}

status job_put_root(struct job *job, const struct packed_block *root, struct addresses *unknown)
{
    uint64_t generation;
    TRY(check_block(&job->proxy->info, root, true));
    TRY(check_children(job, root, 1, &generation, unknown));
    TRY(job_flush(job));
    struct packed_block joined = *root;
    SCOPED_BUFFER space = {0};
    TRY(root->receipt.size ? packed_add_receipt(&joined.packed, root->receipt, &space) : OK);
    return job_write_root(job, generation, &joined);
}

status job_write_root(struct job *job, uint64_t generation, const struct packed_block *root)
{
    struct proxy *proxy = job->proxy;
    struct keyring_sealer sealer = {0};
    struct queued_block *queued;
    TRY(sealing_keys_begin(proxy->keys, &sealer));
    status code = queued_block_seal(&sealer, root, &queued);
    keyring_sealer_end(&sealer);
    TRY(code);
    queued->block.key = root->key;

    uint64_t stored_bytes = 0;
    code = proxy_write(proxy, generation, &queued->block, 1, &stored_bytes);
    atomic_fetch_add(&job->root_bytes, stored_bytes);
    queued_block_free(queued);
    return code;
}

void job_send_now(struct job *job)
{
    write_queue_send_now(job->write_queue);
}

struct job_progress job_progress(struct job *job)
{
    struct job_progress progress = write_queue_progress(job->write_queue);
    progress.stored_bytes += atomic_load(&job->root_bytes);
    progress.nominal_bytes = round_up(atomic_load(&job->nominal_bytes),
                                      (size_t)RECORD_ALIGNMENT * job->proxy->info.width) +
                             atomic_load(&job->root_bytes);
    return progress;
}
