#include "sites/sync.h"

#include "sites/copy.h"
#include "sites/log_exchange.h"
#include "sites/snapshot_policy.h"

#include <stdlib.h>
#include <string.h>

enum {
    MEASURE_EVERY_SECONDS = 3600
};

static const int64_t pause_ns = 100 * MILLISECOND_NS;

struct syncing {
    const struct sync_options *options;
    struct sync_result *result;
    const struct env *env;
    sherd_store *remote;
    uint64_t rate_bytes;
    int64_t began_ns;
    struct site_log logs;
    struct snapshot_list home_before, remote_before;
    struct buffer image, listed_image;
    struct address_list tops;
};

/* One snapshot on its way. */
struct site_transfer {
    sherd_store *from, *to;
    struct snapshot snapshot;
    uint32_t data_root_number;
    sherd_job *job;
};

static status pace(void *context)
{
    const struct syncing *syncing = context;
    const struct observer *observer = &syncing->options->observer;
    struct traffic traffic = transfer_traffic(syncing->remote);
    uint64_t bytes = traffic.sent_bytes + traffic.received_bytes;
    if (observer->progress)
        observer->progress(observer->context, &(struct progress){.done_bytes = bytes});
    int64_t due_ns =
        syncing->rate_bytes ? (int64_t)(bytes * 1000 / syncing->rate_bytes) * MILLISECOND_NS : 0;
    for (;;) {
        int64_t early_ns = due_ns - (env_now_ns(syncing->env) - syncing->began_ns);
        if (observer->cancelled && observer->cancelled(observer->context))
            return error_new(ERR_CANCELLED, "stopping");
        if (early_ns <= 0)
            return OK;
        env_sleep_ns(syncing->env, MIN(early_ns, pause_ns));
    }
}

/* `*is_due` is false if the snapshot has come or gone since the logs were written. */
static status look_at_both(struct site_transfer *move, struct snapshot *there, bool *is_due)
{
    *there = move->snapshot;
    status code = root_look_again(move->from, &move->snapshot);
    if (code == OK)
        code = root_look_again(move->to, there);
    *is_due = code == OK && !move->snapshot.is_elsewhere && there->is_elsewhere;
    return code == ERR_MISSING ? OK : code;
}

/* No site can give us other contents than those that we list. */
static status read_image(struct syncing *syncing, const struct site_transfer *move,
                         const struct snapshot *there)
{
    TRY(root_read_image(move->from, &move->snapshot, &syncing->image));
    if (move->from == syncing->remote) {
        TRY(root_read_image(move->to, there, &syncing->listed_image));
        if (slice_compare(buffer_slice(&syncing->image), buffer_slice(&syncing->listed_image)) != 0)
            return error_new(ERR_CORRUPT, "its root there is not the one that is listed here");
    }
    return image_pointers(buffer_slice(&syncing->image), &syncing->tops);
}

/* If it is forgotten just as its data root is written, the next reconciliation deletes that root
 * too. */
static status move_snapshot(struct syncing *syncing, struct site_transfer *move, uint64_t *moved)
{
    struct snapshot there;
    bool is_due;
    TRY(look_at_both(move, &there, &is_due));
    if (!is_due)
        return OK;
    TRY(read_image(syncing, move, &there));
    TRY(sherd_job_open(move->to, &move->job));
    const struct copy_options options = {
        move->from,   move->to,
        move->job,    .most_blocks = syncing->rate_bytes ? 1 + syncing->rate_bytes / (64 * KIB) : 0,
        .pace = pace, .context = syncing};
    struct error failure = {0};
    error_keep(&failure, copy_dags(&options, &syncing->tops));
    if (failure.code != OK && failure.code != ERR_CORRUPT)
        return error_raise(&failure);
    TRY(look_at_both(move, &there, &is_due));
    if (!is_due)
        return OK;
    TRY(error_raise(&failure));
    TRY(data_root_write(move->to, move->job, &move->snapshot, move->data_root_number,
                        buffer_slice(&syncing->image)));
    ++*moved;
    return OK;
}

static bool is_named(const struct sync_options *options, const struct snapshot *snapshot)
{
    for (size_t i = 0; i < options->fetched_count; i++)
        if (strcmp(options->fetched[i].label, snapshot->label) == 0)
            return true;
    return false;
}

/* Leaves `from` NULL if nothing is to be copied. */
static struct site_transfer plan_move(const struct syncing *syncing,
                                      const struct snapshot_state *known, size_t remote_origin)
{
    const struct sync_options *options = syncing->options;
    const Pb__SiteFact *ours = snapshot_state_fact(known, 0),
                       *theirs = snapshot_state_fact(known, remote_origin);
    struct site_transfer move = {0};
    (void)snapshot_of_key(known->key, &move.snapshot);
    bool is_taken = !options->fetched_count && site_takes_series(options->site, move.snapshot.name);
    bool sends = is_taken && options->site->sends &&
                 ours->standing == PB__STANDING__STANDING_HERE && fact_awaits_data(known, theirs);
    bool fetches = theirs->standing == PB__STANDING__STANDING_HERE &&
                   ((is_taken && options->site->fetches && fact_awaits_data(known, ours)) ||
                    is_named(options, &move.snapshot));
    if (!sends && !fetches)
        return move;
    const Pb__SiteFact *target = sends ? theirs : ours;
    move.from = sends ? options->home : syncing->remote;
    move.to = sends ? syncing->remote : options->home;
    move.data_root_number =
        target->data_root_number + (target->standing == PB__STANDING__STANDING_LEFT);
    if (known->locked_until > env_wall_ns(syncing->env) / SECOND_NS)
        move.snapshot.retained_until = known->locked_until;
    return move;
}

/* Copies in key order, so that each series starts with its oldest snapshot, and a delta follows its
 * base. */
static status move_all(struct syncing *syncing)
{
    const struct observer *observer = &syncing->options->observer;
    struct sync_result *result = syncing->result;
    struct site_id remote_id = site_id_of(syncing->remote);
    struct snapshot_state known;
    TRY(site_log_read(&syncing->logs, syncing->options->home, SITE_LOG_ALL));
    size_t remote_origin = site_log_origin(&syncing->logs, &remote_id);
    for (size_t position = 0; site_log_next(&syncing->logs, &position, &known);) {
        struct site_transfer move = plan_move(syncing, &known, remote_origin);
        struct error failure = {0};
        if (!move.from)
            continue;
        error_keep(&failure,
                   move_snapshot(syncing, &move,
                                 move.to == syncing->remote ? &result->sent_snapshots
                                                            : &result->fetched_snapshots));
        sherd_job_close(move.job);
        if (failure.code != OK && !is_fault_of_one_snapshot(failure.code))
            return error_raise(&failure);
        result->failed_snapshots += failure.code != OK;
        if (failure.code != OK && observer->problem)
            observer->problem(observer->context, PROBLEM_SKIPPED, move.snapshot.label,
                              failure.message);
    }
    return OK;
}

/* Only an admin may write the figures down. */
static status measure_again(const struct syncing *syncing)
{
    const struct sync_options *options = syncing->options;
    Pb__SiteLink link = *options->site->link;
    if (syncing->rate_bytes || llabs(env_wall_ns(syncing->env) / SECOND_NS -
                                     link.measured_seconds) < MEASURE_EVERY_SECONDS)
        return OK;
    TRY(peer_measure(options->peer, &link));
    status code = config_note_link(options->home, &link);
    return code == ERR_REFUSED ? OK : code;
}

static status exchange(struct syncing *syncing)
{
    const struct sync_options *options = syncing->options;
    TRY(logs_exchange(options->home, syncing->remote));
    if (options->logs_only)
        return OK;
    TRY(move_all(syncing));
    if (syncing->result->sent_snapshots + syncing->result->fetched_snapshots == 0)
        return OK;
    TRY(measure_again(syncing));
    return logs_exchange(options->home, syncing->remote);
}

/* What was deleted is told after a failure too, as far as it can be. */
static status run(struct syncing *syncing)
{
    sherd_store *home = syncing->options->home;
    struct deletions *deletions = &syncing->result->deletions;
    TRY(root_list(home, NULL, &syncing->home_before));
    TRY(root_list(syncing->remote, NULL, &syncing->remote_before));
    struct error failure = {0};
    error_keep(&failure, exchange(syncing));
    if (failure.code == ERR_CANCELLED)
        return error_raise(&failure);
    status code = site_log_read(&syncing->logs, home, SITE_LOG_ALL);
    if (code == OK)
        code = deletions_find(home, &syncing->home_before, &syncing->logs, deletions);
    if (code == OK && failure.code != ERR_UNAVAILABLE)
        code = deletions_find(syncing->remote, &syncing->remote_before, &syncing->logs, deletions);
    error_keep(&failure, code);
    return error_raise(&failure);
}

status sync_run(const struct sync_options *options, struct sync_result *result)
{
    const struct env *env = transfer_env(options->home);
    struct syncing syncing = {options,
                              result,
                              env,
                              peer_store(options->peer),
                              options->rate_bytes ? options->rate_bytes : options->site->rate_limit,
                              .began_ns = env_now_ns(env)};
    *result = (struct sync_result){0};
    status code = run(&syncing);
    result->traffic = transfer_traffic(syncing.remote);
    site_log_free(&syncing.logs);
    buffer_free(&syncing.image);
    buffer_free(&syncing.listed_image);
    free(syncing.tops.items);
    free(syncing.home_before.items);
    free(syncing.remote_before.items);
    return code;
}
