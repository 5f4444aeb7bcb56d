#include "client/lease.h"

#include "base/hash.h"
#include "base/ticker.h"
#include "client/write.h"
#include "format/block/head.h"

#include <stdlib.h>
#include <string.h>

enum {
    FRONTIER_LIMIT = 16 * SHERD_MAX_POINTERS
};

static const int64_t renew_pause_ns = 100 * MILLISECOND_NS;
static const int64_t remote_renew_pause_ns = 400 * MILLISECOND_NS;
static const int64_t checkpoint_pause_ns = 60 * SECOND_NS;

struct frontier_block {
    UT_hash_handle hh;
    sherd_address address;
};

struct lease {
    sherd_job *job;
    const struct env *env;
    struct ticker *ticker;

    /* Only the ticker's thread uses these. */
    uint8_t lineage[NUMBERED_ID_BYTES];
    uint64_t sequence;
    bool has_checkpoint;
    int64_t renewed_ns, checkpointed_ns;
    struct link_attempt attempt;

    struct monitor *monitor; /* guards all below */
    struct frontier_block *frontier;
    bool has_changed;
    unsigned writes;
    bool is_rolling;
};

/* With the monitor held, as are the next two. */
static struct frontier_block *find(const struct lease *lease, const sherd_address *address)
{
    struct frontier_block *found;
    HASH_FIND_BYHASHVALUE(hh, lease->frontier, address, sizeof(struct address),
                          address_hash(address_from_public(address)), found);
    return found;
}

static void frontier_remove(struct lease *lease, const sherd_address *address)
{
    struct frontier_block *found = find(lease, address);
    if (found) {
        ASSERT(lease->frontier);
        HASH_DELETE(hh, lease->frontier, found);
        free(found);
    }
}

static status frontier_add(struct lease *lease, const sherd_address *address)
{
    if (find(lease, address))
        return OK;
    struct frontier_block *end = malloc(sizeof *end);
    if (!end)
        return error_memory();
    end->address = *address;
    HASH_ADD_KEYPTR_BYHASHVALUE(hh, lease->frontier, &end->address, sizeof(struct address),
                                address_hash(address_from_public(address)), end);
    if (HASH_ADDED(end))
        return OK;
    free(end);
    return error_memory();
}

status lease_note(struct lease *lease, const sherd_batch *batch, bool is_root)
{
    status code = OK;
    monitor_lock(lease->monitor);
    for (size_t i = 0; i < batch->items.count; i++)
        for (size_t p = 0; p < batch->items.items[i].pointer_count; p++)
            frontier_remove(lease, &batch->items.items[i].pointers[p]);
    for (size_t i = 0; code == OK && !is_root && i < batch->items.count; i++)
        code = frontier_add(lease, &batch->addresses.items[i]);
    lease->has_changed = true;
    monitor_unlock(lease->monitor);
    return code;
}

status lease_keep(struct lease *lease, const sherd_address *address)
{
    monitor_lock(lease->monitor);
    status code = frontier_add(lease, address);
    monitor_unlock(lease->monitor);
    return code;
}

void lease_enter(struct lease *lease)
{
    monitor_lock(lease->monitor);
    while (lease->is_rolling)
        monitor_wait(lease->monitor);
    lease->writes++;
    monitor_unlock(lease->monitor);
}

void lease_leave(struct lease *lease)
{
    monitor_lock(lease->monitor);
    if (--lease->writes == 0 && lease->is_rolling)
        monitor_wake_all(lease->monitor);
    monitor_unlock(lease->monitor);
}

/* This and the next two run while no write is under way. It copies the oldest blocks of the
 * frontier, as many as one block can point to. */
static status list_frontier(const struct lease *lease, struct public_addresses *out)
{
    out->count = 0;
    for (const struct frontier_block *each = lease->frontier;
         each && out->count < SHERD_MAX_POINTERS; each = each->hh.next)
        TRY(ARRAY_PUSH(out, each->address));
    return OK;
}

/* Puts blocks over the frontier until one root can point to all of it. */
static status shrink_frontier(struct lease *lease, struct public_addresses *scratch)
{
    sherd_batch *batch = sherd_batch_new();
    status code = batch ? OK : error_memory();
    while (code == OK && HASH_COUNT(lease->frontier) > SHERD_MAX_POINTERS) {
        sherd_batch_clear(batch);
        code = list_frontier(lease, scratch);
        if (code == OK)
            code = sherd_batch_add_block(batch, NULL, 0, scratch->items, scratch->count, 0);
        if (code == OK)
            code = job_write_blocks(lease->job, batch);
        for (size_t i = 0; code == ERR_MISSING && i < batch->missing.count; i++)
            frontier_remove(lease, &batch->missing.items[i]);
        code = code == ERR_MISSING && batch->missing.count ? OK : code;
    }
    sherd_batch_free(batch);
    return code;
}

static status send_checkpoint(struct lease *lease, const struct public_addresses *frontier)
{
    SCOPED_RPC call;
    Pb__CheckpointJobRequest *request =
        rpc_begin(&call, &proxy_api, &pb__checkpoint_job_request__descriptor);
    for (size_t i = 0; i < frontier->count; i++)
        block_ref_fill(lease->job->store, &frontier->items[i],
                       ROW_ADD(&call.arena, request, frontier));
    if (frontier->count || lease->has_checkpoint) {
        request->lineage = field_borrow((struct slice){lease->lineage, NUMBERED_ID_BYTES});
        request->sequence = ++lease->sequence;
    }
    lease->has_checkpoint |= frontier->count > 0;
    TRY(job_call_once(lease->job, &call, &lease->attempt));
    lease->has_checkpoint = frontier->count > 0;
    return OK;
}

static void roll_over(struct lease *lease)
{
    monitor_lock(lease->monitor);
    lease->is_rolling = true;
    while (lease->writes)
        monitor_wait(lease->monitor);
    monitor_unlock(lease->monitor);

    struct public_addresses frontier = {0};
    (void)shrink_frontier(lease, &frontier);
    (void)list_frontier(lease, &frontier);
    status code = send_checkpoint(lease, &frontier);
    if (code != OK)
        env_log(lease->env, LOG_INFO, "no checkpoint was written: %s", error_message());
    free(frontier.items);
    lease->checkpointed_ns = env_now_ns(lease->env);

    monitor_lock(lease->monitor);
    lease->is_rolling = false;
    lease->has_changed = code != OK;
    monitor_wake_all(lease->monitor);
    monitor_unlock(lease->monitor);
}

static void renew(void *context)
{
    struct lease *lease = context;
    int64_t now_ns = env_now_ns(lease->env);
    if (now_ns - lease->renewed_ns <
        (link_is_direct(lease->job->store->link) ? renew_pause_ns / 2 : remote_renew_pause_ns))
        return;
    lease->renewed_ns = now_ns;
    struct rpc call;
    rpc_begin(&call, &proxy_api, &pb__renew_job_request__descriptor);
    status code = job_call_once(lease->job, &call, &lease->attempt);
    bool is_due = code == OK && ((const Pb__RenewJobReply *)call.reply)->is_behind;
    (void)rpc_end(&call, code);

    monitor_lock(lease->monitor);
    is_due |= code == OK && lease->has_changed &&
              (now_ns - lease->checkpointed_ns > checkpoint_pause_ns ||
               HASH_COUNT(lease->frontier) > FRONTIER_LIMIT);
    monitor_unlock(lease->monitor);
    if (is_due)
        roll_over(lease);
}

status lease_start(sherd_job *job, struct lease **out)
{
    const struct env *env = &job->store->env;
    struct lease *lease = malloc(sizeof *lease);
    if (!lease)
        return error_memory();
    *lease = (struct lease){job, env, .renewed_ns = env_now_ns(env),
                            .checkpointed_ns = env_now_ns(env), .monitor = monitor_new(env)};
    env_random(env, lease->lineage, sizeof lease->lineage);
    *out = lease;
    return lease->monitor ? ticker_start(env, renew_pause_ns, renew, lease, &lease->ticker)
                          : error_memory();
}

void lease_end(struct lease *lease)
{
    if (!lease)
        return;
    ticker_stop(lease->ticker);
    if (lease->has_checkpoint)
        (void)send_checkpoint(lease, &(struct public_addresses){0});
    HASH_FREE_ALL(lease->frontier, free);
    monitor_free(lease->monitor);
    free(lease);
}
