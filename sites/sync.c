#include "sites/sync.h"

#include "sites/copy.h"
#include "sites/library_sync.h"
#include "sites/log_exchange.h"
#include "sites/snapshot_policy.h"
#include "snapshot/history/root_batch.h"

#include <stdlib.h>
#include <string.h>

enum {
    MEASURE_EVERY_SECONDS = 3600,
    /* Snapshots travel in groups, which share their round trips. None of a group is safe until all
     * its data has come, so groups grow only while they are small in bytes. */
    GROUP_SNAPSHOTS = 256,
    GROUP_GROWTH = 16,
    SMALL_GROUP_BYTES = 16 << 20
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
};

/* One snapshot that is to be copied. */
struct site_transfer {
    sherd_store *from, *to;
    struct snapshot snapshot;
    uint32_t data_root_number;
};

struct site_transfers ARRAY_OF(struct site_transfer);

/* Snapshots on their way in one direction. The arrays run in step. */
struct transfer_group {
    sherd_store *from, *to;
    sherd_job *job;
    size_t count;
    const struct site_transfer *moves[GROUP_SNAPSHOTS];
    struct snapshot offered[GROUP_SNAPSHOTS], listed[GROUP_SNAPSHOTS]; /* in `from`, and in `to` */
    struct block_copy roots[GROUP_SNAPSHOTS];
    struct root_key keys[GROUP_SNAPSHOTS];
    struct root_copy copies[GROUP_SNAPSHOTS];
    struct address_list tops;
};

static uint64_t traffic_bytes(const struct syncing *syncing)
{
    struct traffic traffic = transfer_traffic(syncing->remote);
    return traffic.sent_bytes + traffic.received_bytes;
}

static status pace(void *context)
{
    const struct syncing *syncing = context;
    const struct observer *observer = &syncing->options->observer;
    uint64_t bytes = traffic_bytes(syncing);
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

static struct copy_options copy_between(struct syncing *syncing, sherd_store *from, sherd_store *to)
{
    return (struct copy_options){
        from, to, .most_blocks = syncing->rate_bytes ? 1 + syncing->rate_bytes / (64 * KIB) : 0,
        .pace = pace, .context = syncing};
}

/* Drops the snapshots that have come or gone since the logs were written. */
static status keep_those_due(struct transfer_group *group)
{
    TRY(roots_look_again(group->from, group->offered, group->count));
    TRY(roots_look_again(group->to, group->listed, group->count));
    size_t kept = 0;
    for (size_t i = 0; i < group->count; i++) {
        const struct snapshot *offered = &group->offered[i], *listed = &group->listed[i];
        if (offered->state != OK || listed->state != OK || offered->is_elsewhere ||
            !listed->is_elsewhere)
            continue;
        struct block_copy spare = group->roots[kept];
        group->moves[kept] = group->moves[i];
        group->offered[kept] = *offered;
        group->listed[kept] = *listed;
        group->roots[kept++] = group->roots[i];
        group->roots[i] = spare;
    }
    group->count = kept;
    return OK;
}

static status check_fetched(const struct fetched_root *root)
{
    if (root->is_header_only)
        return error_new(ERR_REFUSED, "a write key cannot read it");
    return root->code == OK ? OK : error_new(root->code, "its root cannot be read");
}

static status keep_offered(void *context, size_t index, struct fetched_root *root)
{
    struct transfer_group *group = context;
    TRY(check_fetched(root));
    group->roots[index] = root->block;
    root->block = (struct block_copy){0};
    for (size_t i = 0; i < group->roots[index].pointers.count; i++)
        TRY(ARRAY_PUSH(&group->tops, group->roots[index].pointers.items[i]));
    return OK;
}

/* No site can give us other contents than those that we list. */
static status compare_listed(void *context, size_t index, struct fetched_root *root)
{
    const struct transfer_group *group = context;
    SCOPED_BUFFER offered = {0}, listed = {0};
    TRY(check_fetched(root));
    TRY(image_make(&group->roots[index], &offered));
    TRY(image_make(&root->block, &listed));
    return slice_compare(buffer_slice(&offered), buffer_slice(&listed)) == 0
               ? OK
               : error_new(ERR_CORRUPT, "its root there is not the one that is listed here");
}

static status write_roots(struct transfer_group *group, uint64_t *moved)
{
    for (size_t i = 0; i < group->count; i++) {
        const struct site_transfer *move = group->moves[i];
        const struct block_copy *root = &group->roots[i];
        group->keys[i] = root_key_of_data_root(&move->snapshot, move->data_root_number);
        group->copies[i] = (struct root_copy){{group->keys[i].bytes, group->keys[i].size},
                                              buffer_slice(&root->data),
                                              buffer_slice(&root->receipt),
                                              root->pointers.items,
                                              root->pointers.count,
                                              .retained_until = move->snapshot.retained_until};
    }
    size_t written;
    status code = transfer_put_roots(group->job, group->copies, group->count, &written);
    *moved += written;
    return code;
}

/* If a snapshot is forgotten just as its data root is written, the next reconciliation deletes that
 * root too. */
static status copy_group(struct syncing *syncing, struct transfer_group *group, uint64_t *moved)
{
    TRY(keep_those_due(group));
    if (group->count == 0)
        return OK;
    TRY(roots_fetch(group->from, group->offered, group->count, keep_offered, group));
    if (group->from == syncing->remote)
        TRY(roots_fetch(group->to, group->listed, group->count, compare_listed, group));
    TRY(sherd_job_open(group->to, &group->job));
    struct copy_options options = copy_between(syncing, group->from, group->to);
    options.job = group->job;
    struct error failure = {0};
    error_keep(&failure, copy_dags(&options, &group->tops));
    if (failure.code != OK && failure.code != ERR_CORRUPT)
        return error_raise(&failure);
    size_t count = group->count;
    TRY(keep_those_due(group));
    /* A snapshot that was deleted meanwhile may have lost blocks, and that is no failure. */
    if (group->count == 0 && count == 1)
        return OK;
    TRY(error_raise(&failure));
    return write_roots(group, moved);
}

static status move_group(struct syncing *syncing, const struct site_transfer *moves, size_t count)
{
    struct sync_result *result = syncing->result;
    struct transfer_group *group = calloc(1, sizeof *group);
    if (!group)
        return error_memory();
    group->from = moves->from;
    group->to = moves->to;
    for (; group->count < count; group->count++) {
        group->moves[group->count] = &moves[group->count];
        group->offered[group->count] = group->listed[group->count] = moves[group->count].snapshot;
    }
    struct error failure = {0};
    error_keep(&failure, copy_group(syncing, group,
                                    group->to == syncing->remote ? &result->sent_snapshots
                                                                 : &result->fetched_snapshots));
    sherd_job_close(group->job);
    for (size_t i = 0; i < count; i++)
        block_copy_free(&group->roots[i]);
    free(group->tops.items);
    free(group);
    return error_raise(&failure);
}

/* A group that fails is halved, until the snapshot that is at fault stands alone. */
static status move_in_groups(struct syncing *syncing, const struct site_transfers *moves)
{
    const struct observer *observer = &syncing->options->observer;
    for (size_t first = 0, most = 1; first < moves->count;) {
        size_t count = MIN(most, moves->count - first);
        uint64_t bytes_before = traffic_bytes(syncing);
        status code = move_group(syncing, moves->items + first, count);
        if (code != OK && !is_fault_of_one_snapshot(code))
            return code;
        if (code != OK && count > 1) {
            most = count / 2;
            continue;
        }
        syncing->result->failed_snapshots += code != OK;
        if (code != OK && observer->problem)
            observer->problem(observer->context, PROBLEM_SKIPPED,
                              moves->items[first].snapshot.label, error_message());
        first += count;
        bool is_small = traffic_bytes(syncing) - bytes_before < SMALL_GROUP_BYTES;
        most = is_small ? MIN(count * GROUP_GROWTH, GROUP_SNAPSHOTS) : MAX(count / 4, 1);
    }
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

static status move_library_roots(struct syncing *syncing, bool sends, uint64_t *copied)
{
    const struct sync_options *options = syncing->options;
    struct library_sync sync = {copy_between(syncing, sends ? options->home : syncing->remote,
                                             sends ? syncing->remote : options->home),
                                options->site, &syncing->logs, &options->observer,
                                .reports_conflicts = sends || !options->site->sends};
    status code = library_sync_run(&sync);
    *copied = sync.copied;
    syncing->result->failed_roots += sync.failed;
    return code;
}

/* Copies in key order, so that each series starts with its oldest snapshot, and a delta follows its
 * base. */
static status move_all(struct syncing *syncing)
{
    const struct sync_options *options = syncing->options;
    struct site_id remote_id = site_id_of(syncing->remote);
    struct site_transfers sent = {0}, fetched = {0};
    struct snapshot_state known;
    TRY(site_log_read(&syncing->logs, options->home, SITE_LOG_ALL));
    size_t remote_origin = site_log_origin(&syncing->logs, &remote_id);
    status code = OK;
    for (size_t position = 0; code == OK && site_log_next(&syncing->logs, &position, &known);) {
        struct site_transfer move = plan_move(syncing, &known, remote_origin);
        struct site_transfers *list = move.to == syncing->remote ? &sent : &fetched;
        if (move.from)
            code = ARRAY_PUSH(list, move);
    }
    if (code == OK)
        code = move_in_groups(syncing, &sent);
    if (code == OK)
        code = move_in_groups(syncing, &fetched);
    free(sent.items);
    free(fetched.items);
    if (code == OK && !options->fetched_count && options->site->sends)
        code = move_library_roots(syncing, true, &syncing->result->sent_roots);
    if (code == OK && !options->fetched_count && options->site->fetches)
        code = move_library_roots(syncing, false, &syncing->result->fetched_roots);
    return code;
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
    free(syncing.home_before.items);
    free(syncing.remote_before.items);
    return code;
}
