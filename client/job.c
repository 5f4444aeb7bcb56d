#include "client/job.h"

#include "client/lease.h"

#include <stdlib.h>
#include <string.h>
#include <utlist.h>

enum {
    KEPT_BYTES = 40 << 20,
    /* Of puts under way over a long link. TCP has no more than this in flight by default. */
    SENDING_BYTES = 4 << 20
};

/* A put is listed before it is sent, since another thread may build on it before it returns. */
struct kept_put {
    struct kept_put *prev, *next;
    struct buffer request, payload; /* the first is a packed PutBlocksRequest */
    bool is_cross_site, has_returned;
    uint64_t accepted_blocks; /* as the proxy counts, with this put's */
};

static size_t kept_size(const struct kept_put *put)
{
    return sizeof *put + put->request.size + put->payload.size;
}

static void kept_free(struct kept_put *put)
{
    if (!put)
        return;
    buffer_free(&put->request);
    buffer_free(&put->payload);
    free(put);
}

/* This and the next five run with the job's monitor held. */
static void drop_put(sherd_job *job, struct kept_put *put)
{
    ASSERT(job->puts);
    DL_DELETE(job->puts, put);
    job->kept_bytes -= kept_size(put);
    kept_free(put);
}

static void note_progress(sherd_job *job, const Pb__ProxyReplyHeader *reply)
{
    job->stored_here = MAX(job->stored_here, reply->stored_bytes);
    job->generation = MAX(job->generation, reply->generation);
    for (struct kept_put *put = job->puts, *next; put; put = next) {
        next = put->next;
        if (put->has_returned && put->accepted_blocks <= reply->durable_blocks)
            drop_put(job, put);
    }
}

static status send_in_job(sherd_job *job, const uint8_t id[ID_BYTES],
                          const struct link_attempt *attempt, struct rpc *call)
{
    Pb__ProxyHeader *header = call->header;
    header->job = arena_bytes(&call->arena, (struct slice){id, ID_BYTES});
    return link_send(job->store->link, attempt, call);
}

static status repeat_put(sherd_job *job, struct kept_put *put, const struct link_attempt *attempt)
{
    SCOPED_RPC call;
    struct slice payload = buffer_slice(&put->payload);
    rpc_begin(&call, &proxy_api, &pb__put_blocks_request__descriptor);
    ((Pb__ProxyHeader *)call.header)->is_cross_site = put->is_cross_site;
    call.parts = &payload;
    call.part_count = 1;
    status code =
        arena_unpack(&call.arena, call.method->input, buffer_slice(&put->request), &call.request);
    if (code == OK)
        code = send_in_job(job, job->id, attempt, &call);
    const Pb__ProxyReplyHeader *reply = call.reply_header;
    if (code == OK)
        put->accepted_blocks = reply->accepted_blocks;
    /* The thread that made a put will try it again itself, and hear of its refusal then. */
    return put->has_returned || code == ERR_UNAVAILABLE ? code : OK;
}

static status reopen(sherd_job *job, const struct link_attempt *attempt)
{
    struct rpc call;
    job->is_open = false;
    job->stored_before += job->stored_here;
    job->stored_here = 0;
    env_random(&job->store->env, job->id, ID_BYTES);
    Pb__OpenJobRequest *request = rpc_begin(&call, &proxy_api, &pb__open_job_request__descriptor);
    request->resumes = job->was_open;
    request->default_redundancy = job->store->info.redundancy;
    request->generation = job->generation;
    status code = send_in_job(job, job->id, attempt, &call);
    const Pb__ProxyReplyHeader *header = call.reply_header;
    const Pb__OpenJobReply *reply = call.reply;
    if (code == OK) {
        job->was_fenced |= job->was_open && header->generation != job->generation;
        job->generation = header->generation;
        job->was_open = true;
    }
    if (code == OK && !reply->may_reuse)
        atomic_store(&job->may_reuse, false);
    TRY(rpc_end(&call, code));
    for (struct kept_put *put = job->puts; put; put = put->next)
        TRY(repeat_put(job, put, attempt));
    job->is_open = true;
    job->failovers = attempt->failovers;
    return OK;
}

/* Returns whether the call counts: whether the job is still the one that it was made in. */
static bool note_outcome(sherd_job *job, const uint8_t id[ID_BYTES],
                         const Pb__ProxyReplyHeader *reply, struct kept_put *put, status code)
{
    if (!job->is_open || memcmp(id, job->id, ID_BYTES) != 0)
        return false;
    job->is_open = code != ERR_UNAVAILABLE;
    if (code == OK && put) {
        put->has_returned = true;
        put->accepted_blocks = reply->accepted_blocks;
    }
    if (code == OK)
        note_progress(job, reply);
    return true;
}

/* With no call, it only makes sure that the job is open. */
static status try_call(sherd_job *job, struct rpc *call, struct kept_put *put,
                       struct link_attempt *attempt, bool *must_retry)
{
    uint8_t id[ID_BYTES];
    monitor_lock(job->monitor);
    link_begin_try(job->store->link, attempt);
    status code = job->is_open && job->failovers == attempt->failovers ? OK : reopen(job, attempt);
    memcpy(id, job->id, ID_BYTES);
    monitor_unlock(job->monitor);
    *must_retry = false;
    if (code != OK || !call)
        return code;

    code = send_in_job(job, id, attempt, call);
    const Pb__ProxyReplyHeader *reply = call->reply_header;
    monitor_lock(job->monitor);
    *must_retry = !note_outcome(job, id, reply, put, code);
    monitor_unlock(job->monitor);
    /* A job that has expired is no fault of the proxy's. */
    *must_retry |= reply->is_job_unknown && !attempt->was_job_unknown;
    attempt->was_job_unknown |= reply->is_job_unknown;
    return code;
}

static status call_until_answered(sherd_job *job, struct rpc *call, struct kept_put *put)
{
    for (struct link_attempt attempt = {0};;) {
        bool must_retry;
        status code = try_call(job, call, put, &attempt, &must_retry);
        if (must_retry)
            continue;
        if (code != ERR_UNAVAILABLE)
            return code;
        TRY(link_fail_over(job->store->link, &attempt));
    }
}

status job_call(sherd_job *job, struct rpc *call)
{
    return call_until_answered(job, call, NULL);
}

status job_call_once(sherd_job *job, struct rpc *call, struct link_attempt *attempt)
{
    bool must_retry;
    status code = try_call(job, call, NULL, attempt, &must_retry);
    if (must_retry)
        code = try_call(job, call, NULL, attempt, &must_retry);
    struct error outcome = {0};
    error_keep(&outcome,
               code == OK && must_retry ? error_new(ERR_RETRY, "the job has moved") : code);
    if (code != ERR_UNAVAILABLE || link_fail_over(job->store->link, attempt) != OK)
        *attempt = (struct link_attempt){0};
    return error_raise(&outcome);
}

status job_explain(sherd_job *job, status code)
{
    monitor_lock(job->monitor);
    bool was_fenced = job->was_fenced;
    monitor_unlock(job->monitor);
    return code == ERR_MISSING && was_fenced
               ? error_wrap(code,
                            "this job's lease ran out, and a collection has freed some of its data")
               : code;
}

static status keep_put(sherd_job *job, const struct rpc *call, struct kept_put **out)
{
    struct kept_put *put = calloc(1, sizeof *put);
    if (!put || !buffer_reserve(&put->payload, slices_size(call->parts, call->part_count)) ||
        message_pack(call->request, &put->request) != OK) {
        kept_free(put);
        return error_memory();
    }
    put->is_cross_site = ((const Pb__ProxyHeader *)call->header)->is_cross_site;
    for (size_t i = 0; i < call->part_count; i++)
        buffer_put(&put->payload, call->parts[i].data, call->parts[i].size);
    monitor_lock(job->monitor);
    DL_APPEND(job->puts, put);
    job->kept_bytes += kept_size(put);
    monitor_unlock(job->monitor);
    *out = put;
    return OK;
}

/* A batch asks what is missing before it puts. If every put went out at once, the questions of the
 * next batches would all wait behind them, and the link would then be idle for a round trip. */
static void await_turn_to_send(sherd_job *job, size_t size)
{
    bool is_far = sherd_store_extra_batches(job->store) > 2;
    monitor_lock(job->monitor);
    uint64_t turn = job->next_turn++;
    while (turn != job->turn || (is_far && job->sending_bytes >= SENDING_BYTES))
        monitor_wait(job->monitor);
    job->turn++;
    job->sending_bytes += size;
    monitor_wake_all(job->monitor);
    monitor_unlock(job->monitor);
}

status job_call_put(sherd_job *job, struct rpc *call)
{
    struct kept_put *put = NULL;
    TRY(arena_status(&call->arena));
    size_t size = slices_size(call->parts, call->part_count);
    await_turn_to_send(job, size);
    status code = link_is_direct(job->store->link) ? OK : keep_put(job, call, &put);
    if (code == OK)
        code = call_until_answered(job, call, put);
    monitor_lock(job->monitor);
    job->sending_bytes -= size;
    monitor_wake_all(job->monitor);
    if (code != OK && put)
        drop_put(job, put);
    bool keeps_too_much = job->kept_bytes > KEPT_BYTES;
    monitor_unlock(job->monitor);
    return code == OK && keeps_too_much ? (status)sherd_job_flush(job) : code;
}

sherd_status sherd_job_open(sherd_store *store, sherd_job **job)
{
    sherd_job *opened = malloc(sizeof *opened);
    if (!opened)
        return error_memory();
    *opened = (sherd_job){store, .may_reuse = true, .level = DEFAULT_LEVEL,
                          .monitor = monitor_new(&store->env)};
    status code = opened->monitor ? job_call(opened, NULL) : error_memory();
    if (code == OK)
        code = lease_start(opened, &opened->lease);
    if (code == OK)
        *job = opened;
    else
        sherd_job_close(opened);
    return code;
}

void sherd_job_close(sherd_job *job)
{
    if (!job)
        return;
    struct error callers = {0};
    error_keep(&callers, ERR_IO);
    lease_end(job->lease);
    struct link_attempt attempt = {0};
    link_begin_try(job->store->link, &attempt);
    /* Should this not arrive, the job expires. */
    if (job->is_open && job->failovers == attempt.failovers) {
        struct rpc call;
        rpc_begin(&call, &proxy_api, &pb__close_job_request__descriptor);
        (void)rpc_end(&call, send_in_job(job, job->id, &attempt, &call));
    }
    (void)error_raise(&callers);
    while (job->puts)
        drop_put(job, job->puts);
    monitor_free(job->monitor);
    free(job);
}

sherd_status sherd_job_keep(sherd_job *job, const sherd_address *address)
{
    if (sherd_address_size(address) == 0)
        return error_new(ERR_INVALID, "the address to keep is not valid");
    lease_enter(job->lease);
    status code = lease_keep(job->lease, address);
    lease_leave(job->lease);
    return code;
}

sherd_status sherd_job_set_compression(sherd_job *job, unsigned level)
{
    if (level > MAX_LEVEL)
        return error_new(ERR_INVALID, "the compression level must be from 0 to %d", MAX_LEVEL);
    atomic_store(&job->level, level);
    return OK;
}

bool sherd_job_may_reuse(const sherd_job *job)
{
    return atomic_load(&job->may_reuse);
}

sherd_status sherd_job_flush(sherd_job *job)
{
    struct rpc call;
    rpc_begin(&call, &proxy_api, &pb__flush_job_request__descriptor);
    return job_explain(job, rpc_end(&call, job_call(job, &call)));
}

void sherd_job_compressed_bytes(sherd_job *job, uint64_t *before, uint64_t *after)
{
    *before = atomic_load(&job->plain_bytes);
    *after = atomic_load(&job->packed_bytes);
}

uint64_t sherd_job_sent_bytes(sherd_job *job)
{
    return atomic_load(&job->sent_bytes);
}

uint64_t sherd_job_stored_bytes(sherd_job *job)
{
    monitor_lock(job->monitor);
    uint64_t bytes = job->stored_before + job->stored_here;
    monitor_unlock(job->monitor);
    return bytes;
}
