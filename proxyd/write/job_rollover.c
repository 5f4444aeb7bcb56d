/* A job's generation, and the proxy's side of job rollover. client/lease.h is the client's side.
 *
 * The problem: a job may have been told that a block is stored, and point to it much later. If a
 * collection freed the block meanwhile, the pointer would dangle. So a collection first condemns
 * blocks and raises the generation, which hides them from new jobs. It frees them once every older
 * job has ended, rolled over or been fenced. A long job must therefore be able to leave its
 * generation without losing its work.
 *
 * The rule: each proxy publishes the oldest generation of its jobs, and the collector waits for
 * that. A job's frontier is the blocks that it has stored or found, and not yet pointed to. To roll
 * over, the job reads the map's generation, flushes, and writes a checkpoint root over its frontier
 * while it is still in its old generation. Only then does it enter the generation that it read. The
 * collector counts again after the wait, finds that root, and revives all that it reaches. Until
 * then the job may point to the blocks of its checkpoint although they are condemned, and to no
 * other condemned block. A job whose lease runs out is fenced, and its writes fail.
 *
 * This keeps invariant 4 (children first): a block is accepted only if each of its children is
 * durable, and will not be freed under it. */
#include "proxyd/write/job_private.h"

#include "format/block/head.h"
#include "proxyd/read/block_presence.h"

#include <stdlib.h>
#include <string.h>
#include <utlist.h>

enum {
    CHECKPOINT_LIFE_SECONDS = 48 * 3600
};

/* This and the next run with the proxy's `jobs` monitor held. */
static void publish_oldest_generation(struct proxy *proxy)
{
    uint64_t oldest = NO_JOB;
    for (const struct job *job = proxy->first_job; job; job = job->next)
        oldest = MIN(oldest, job->generation);
    proxy->coordinator->ops->hold(proxy->coordinator, oldest);
}

/* Publishes the generation and then reads the map again, until the two agree. So a collector that
 * has raised the generation either sees our job, or we see its map. */
static void enter_generation(struct job *job, uint64_t wanted)
{
    for (bool holds = false; !holds;) {
        Pb__MapGc state = coordinator_gc(job->proxy->coordinator);
        bool may_stay = wanted >= state.least_generation && wanted <= state.generation;
        uint64_t generation = may_stay ? wanted : state.generation;
        holds = job->generation == generation;
        job->generation = generation;
        publish_oldest_generation(job->proxy);
    }
}

void job_register(struct job *job, uint64_t wanted)
{
    monitor_lock(job->proxy->jobs);
    job->generation = NO_JOB;
    DL_APPEND(job->proxy->first_job, job);
    enter_generation(job, wanted);
    monitor_unlock(job->proxy->jobs);
}

void job_unregister(struct job *job)
{
    monitor_lock(job->proxy->jobs);
    DL_DELETE(job->proxy->first_job, job);
    publish_oldest_generation(job->proxy);
    monitor_unlock(job->proxy->jobs);
    free(job->checkpointed.items);
}

uint64_t job_generation(struct job *job)
{
    return job_remove_checkpointed(job, &(struct addresses){0});
}

static int by_bytes(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct address));
}

uint64_t job_remove_checkpointed(struct job *job, struct addresses *children)
{
    monitor_lock(job->proxy->jobs);
    size_t left = 0;
    for (size_t i = 0; i < children->count; i++)
        if (!job->checkpointed.count ||
            !bsearch(&children->items[i], job->checkpointed.items, job->checkpointed.count,
                     sizeof(struct address), by_bytes))
            children->items[left++] = children->items[i];
    children->count = left;
    uint64_t generation = job->generation;
    monitor_unlock(job->proxy->jobs);
    return generation;
}

bool job_renew(struct job *job)
{
    if (!atomic_exchange(&job->has_put, false))
        write_queue_send_now(job->write_queue);
    return job_generation(job) < coordinator_gc(job->proxy->coordinator).generation;
}

/* Leaves in `wanted` those that the job may point to. */
static status remove_absent(struct job *job, struct addresses *wanted, uint64_t *generation)
{

    struct presence *answers = calloc(wanted->count + 1, sizeof *answers);
    status code = answers ? OK : error_memory();
    *generation = job_generation(job);
    if (code == OK)
        code =
            proxy_probe(job->proxy, (Pb__ChainQuery){.for_write = true, .generation = *generation},
                        wanted->items, wanted->count, answers);
    size_t left = 0;
    for (size_t i = 0; code == OK && i < wanted->count; i++) {
        struct address address = wanted->items[i];
        struct addresses condemned = {&address, 1, 1};
        if (answers[i].state == PRESENCE_CONDEMNED)
            (void)job_remove_checkpointed(job, &condemned);
        if (answers[i].state == PRESENCE_SOUND || condemned.count == 0)
            wanted->items[left++] = wanted->items[i];
    }
    wanted->count = left;
    free(answers);
    return code;
}

static status write_checkpoint(struct job *job, uint64_t generation, struct numbered_key key,
                               const struct addresses *children)
{
    struct proxy *proxy = job->proxy;
    SCOPED_BUFFER pointers = {0};

    addresses_put(&pointers, children->items, children->count);
    struct packed_block root = {
        .redundancy = (uint8_t)metadata_redundancy(proxy->info.width, proxy_default_class(proxy)),
        .packed = {ENCODING_PLAIN, {key.bytes, 0}},
        .pointers = buffer_slice(&pointers),
        .key = numbered_key_slice(&key)};
    TRY(buffer_status(&pointers));
    TRY(root_set_address(proxy, &root));
    return job_write_root(job, generation, &root);
}

status job_checkpoint(struct job *job, const uint8_t *lineage, uint64_t sequence,
                      struct addresses *frontier)
{
    /* A collection that condemns blocks after this moment may condemn the new root too, so it must
     * wait for another rollover. */
    uint64_t next = coordinator_gc(job->proxy->coordinator).generation;
    uint64_t generation = job_generation(job);
    uint64_t expiry_seconds =
        (uint64_t)(env_wall_ns(job->proxy->env) / SECOND_NS) + CHECKPOINT_LIFE_SECONDS;
    struct error outcome = {0};
    if (frontier->count)
        error_keep(&outcome, write_queue_flush(job->write_queue));
    if (frontier->count && outcome.code == OK)
        error_keep(&outcome, remove_absent(job, frontier, &generation));
    if (lineage && outcome.code == OK)
        error_keep(&outcome,
                   write_checkpoint(job, generation,
                                    head_key(numbered_name(NUMBERED_CHECKPOINT, lineage), sequence,
                                             frontier->count ? expiry_seconds : 0),
                                    frontier));
    if (outcome.code == ERR_UNAVAILABLE)
        return error_raise(&outcome);

    /* Without a checkpoint it goes on all the same: each pointer is checked, so nothing can dangle,
     * and a job that cannot write must not hold up the collection that would make room. */
    array_sort(frontier->items, frontier->count, sizeof(struct address), by_bytes);
    monitor_lock(job->proxy->jobs);
    struct addresses old = job->checkpointed;
    job->checkpointed = *frontier;
    *frontier = old;
    enter_generation(job, MAX(next, job->generation));
    /* The root was written before the fence of just one collection, whose recount will revive what
     * it points to. In any other case the checkpoint vouches for nothing. */
    if (outcome.code != OK || !lineage || job->generation != next || next > generation + 1)
        job->checkpointed.count = 0;
    monitor_unlock(job->proxy->jobs);
    return error_raise(&outcome);
}
