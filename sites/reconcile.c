#include "sites/reconcile.h"

#include "client/admin.h"
#include "proto/root_mark.h"
#include "sites/library_sync.h"
#include "sites/snapshot_policy.h"
#include "snapshot/history/retention.h"
#include "snapshot/history/root.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* A log that has nothing to say still says so this often, to show that it is fresh. */
    HEARTBEAT_SECONDS = 3600,
    MAX_TRIES = 100
};

/* Another store's claim may advance the numbering of our own log by at most this much. */
static const uint64_t max_log_jump = UINT32_MAX;

/* One snapshot that the store lists or a log names. */
struct root_work {
    struct root_key key;
    struct snapshot_facts given;
};

struct reconciliation {
    sherd_store *store;
    sherd_job *job;
    int64_t now_seconds;
    Pb__SiteConfig *config;
    struct site_log logs;
    struct ARRAY_OF(struct root_work) work; /* by key */
    struct buffer marks;                    /* the store's log */
    struct facts facts;
    struct snapshot_list
        staying; /* the newer ones of the series being judged, whose data is here */
    struct ARRAY_OF(struct buffer) images;
};

static struct slice key_of(const struct root_work *work)
{
    return (struct slice){work->key.bytes, work->key.size};
}

static int by_key(const void *a, const void *b)
{
    return slice_compare(key_of(a), key_of(b));
}

static struct root_work *find_work(const struct reconciliation *reconciliation, size_t among,
                                   const struct snapshot *snapshot)
{
    struct root_work wanted = {.key = root_key_plain(snapshot)};
    return among ? bsearch(&wanted, reconciliation->work.items, among, sizeof wanted, by_key)
                 : NULL;
}

static status list_work(struct reconciliation *reconciliation)
{
    struct snapshot_list list = {0};
    status code = root_list(reconciliation->store, NULL, &list);
    for (size_t i = 0; code == OK && i < list.count; i++) {
        const struct snapshot *snapshot = &list.items[i];
        struct root_work work = {root_key_plain(snapshot),
                                 {.has_data_root = !snapshot->is_elsewhere,
                                  .has_placeholder = snapshot->has_placeholder,
                                  .data_root_number = snapshot->data_root_number}};
        if (snapshot_check_name(snapshot->name) == OK)
            code = ARRAY_PUSH(&reconciliation->work, work);
    }
    free(list.items);
    TRY(code);
    struct snapshot_state known;
    struct snapshot snapshot;
    for (size_t position = 0, listed = reconciliation->work.count;
         site_log_next(&reconciliation->logs, &position, &known);)
        if (snapshot_of_key(known.key, &snapshot) && !find_work(reconciliation, listed, &snapshot))
            TRY(ARRAY_PUSH(&reconciliation->work,
                           (struct root_work){.key = root_key_plain(&snapshot)}));
    array_sort(reconciliation->work.items, reconciliation->work.count, sizeof(struct root_work),
               by_key);
    return OK;
}

static void note_mark(struct reconciliation *reconciliation, const struct mark *mark)
{
    struct snapshot snapshot;
    struct root_work *work = mark->kind != MARK_EVENT && snapshot_of_key(mark->key, &snapshot)
                                 ? find_work(reconciliation, reconciliation->work.count, &snapshot)
                                 : NULL;
    if (!work)
        return;
    struct snapshot_facts *given = &work->given;
    if (mark->kind == MARK_DELETION)
        given->ended_seconds = MAX(given->ended_seconds, mark->time_ns / SECOND_NS);
    if (mark->kind != MARK_DELETION) {
        given->locked_until = MAX(given->locked_until, mark->until_seconds);
    } else if (snapshot.is_elsewhere) {
        given->placeholder_ended = true;
    } else {
        given->data_root_ended = true;
        given->ended_data_root_number =
            MAX(given->ended_data_root_number, snapshot.data_root_number);
    }
}

static status read_marks(struct reconciliation *reconciliation)
{
    status code = admin_read_log(reconciliation->store, &reconciliation->marks);
    for (struct cursor in = cursor_over(buffer_slice(&reconciliation->marks));
         code == OK && in.left;) {
        struct mark mark;
        mark_take(&in, &mark);
        if (in.failed)
            code = error_new(ERR_NEWER, "the log has an entry that needs a newer Sherd");
        else
            note_mark(reconciliation, &mark);
    }
    return code;
}

static status extend_lock(sherd_store *store, struct root_key key, int64_t until_seconds)
{
    int64_t locked_until;
    TRY(sherd_root_retained_until(store, key.bytes, key.size, &locked_until));
    return locked_until < until_seconds
               ? sherd_root_retain(store, key.bytes, key.size, until_seconds)
               : OK;
}

/* A root that was written meanwhile goes too. */
static status forget(sherd_store *store, struct snapshot *snapshot)
{
    TRY(root_look_again(store, snapshot));
    return snapshot_forget(store, snapshot);
}

status data_root_renew(sherd_store *store, const struct snapshot *snapshot, uint32_t left)
{
    SCOPED_BUFFER image = {0};
    struct error failure = {0};
    sherd_job *job = NULL;
    status code = sherd_job_open(store, &job);
    if (code == OK)
        code = root_read_image(store, snapshot, &image);
    if (code == OK)
        code = data_root_write(store, job, snapshot, left + 1, buffer_slice(&image));
    error_keep(&failure, code);
    sherd_job_close(job);
    TRY(error_raise(&failure));
    code = data_roots_delete(store, snapshot, left);
    /* A snapshot that is locked cannot be deleted, and stays beside the new one. */
    return code == ERR_REFUSED ? OK : code;
}

static status carry_out(struct reconciliation *reconciliation, const struct snapshot_facts *given,
                        struct snapshot *snapshot, struct snapshot_action *action)
{
    sherd_store *store = reconciliation->store;
    snapshot->retained_until = action->locks_until;
    if (action->locks_until && given->has_data_root)
        TRY(extend_lock(store, root_key_of(snapshot), action->locks_until));
    if (action->locks_until && given->has_placeholder)
        TRY(extend_lock(store, root_key_of_placeholder(snapshot), action->locks_until));
    if (action->forgets)
        return forget(store, snapshot);
    if (action->renews)
        TRY(data_root_renew(store, snapshot, action->fact.data_root_number - 1));
    if (action->lists && !reconciliation->job)
        TRY(sherd_job_open(store, &reconciliation->job));
    if (action->lists)
        return placeholder_write(store, reconciliation->job, snapshot, given->known.image);
    if (!action->fact_wants_image)
        return OK;
    TRY(ARRAY_PUSH(&reconciliation->images, (struct buffer){0}));
    struct buffer *image = &reconciliation->images.items[reconciliation->images.count - 1];
    TRY(root_read_image(store, snapshot, image));
    action->fact.image = field_borrow(buffer_slice(image));
    return OK;
}

static status read_summary(sherd_store *store, struct snapshot *snapshot)
{
    status code = root_summarise(store, snapshot, NULL);
    if (code == ERR_MISSING)
        snapshot->state = ERR_CORRUPT;
    return code == ERR_MISSING ? OK : code;
}

static status find_replacement(struct reconciliation *reconciliation, struct snapshot older,
                               bool *is_found)
{
    *is_found = false;
    TRY(reconciliation->staying.count ? read_summary(reconciliation->store, &older) : OK);
    for (size_t i = reconciliation->staying.count; !*is_found && i--;) {
        struct snapshot *newer = &reconciliation->staying.items[i];
        TRY(read_summary(reconciliation->store, newer));
        *is_found = retention_may_replace(newer, &older);
    }
    return OK;
}

/* Goes from the newest of each series to its oldest. */
static status judge_all(struct reconciliation *reconciliation)
{
    struct snapshot snapshot, newer = {0};
    bool awaits_newer = false;
    for (size_t i = reconciliation->work.count; i--; newer = snapshot) {
        struct root_work *work = &reconciliation->work.items[i];
        struct snapshot_facts *given = &work->given;
        (void)snapshot_of_key(key_of(work), &snapshot);
        snapshot.data_root_number = given->data_root_number;
        snapshot.is_elsewhere = !given->has_data_root;
        if (strcmp(snapshot.name, newer.name) != 0) {
            awaits_newer = false;
            reconciliation->staying.count = 0;
        }
        given->known = site_log_find(&reconciliation->logs, key_of(work));
        bool is_replaced = true;
        if (awaits_newer && given->has_data_root && given->known.is_deleted)
            TRY(find_replacement(reconciliation, snapshot, &is_replaced));
        given->is_last_resort = !is_replaced;
        struct snapshot_action action = snapshot_action_for(
            given, config_deletion_delay(reconciliation->config), reconciliation->now_seconds);
        awaits_newer |= given->known.is_held && fact_awaits_data(&given->known, &action.fact);
        if (given->has_data_root && !action.forgets)
            TRY(ARRAY_PUSH(&reconciliation->staying, snapshot));
        status code = carry_out(reconciliation, given, &snapshot, &action);
        if (code != OK && !is_fault_of_one_snapshot(code))
            return code;
        if (code != OK)
            env_log(transfer_env(reconciliation->store), LOG_INFO,
                    "%s is left for the next sync: %s", snapshot.label, error_message());
        else if (action.is_news)
            TRY(ARRAY_PUSH(&reconciliation->facts, action.fact));
    }
    return OK;
}

static bool has_new_links(const struct reconciliation *reconciliation)
{
    const Pb__SiteSegment *newest = reconciliation->logs.origins.items[0].newest;
    bool differs = newest->n_links != reconciliation->config->n_sites;
    for (size_t i = 0; !differs && i < newest->n_links; i++)
        differs = newest->links[i]->measured_seconds !=
                  reconciliation->config->sites[i]->link->measured_seconds;
    return differs;
}

static int by_fact_key(const void *a, const void *b)
{
    return slice_compare(slice_of_field(((const Pb__SiteFact *)a)->key),
                         slice_of_field(((const Pb__SiteFact *)b)->key));
}

/* The log is read first. An eviction that comes between has grown it, so nothing is logged. */
static status try_to_reconcile(struct reconciliation *reconciliation, uint64_t past)
{
    TRY(config_read(reconciliation->store, &reconciliation->config, NULL));
    TRY(site_log_read(&reconciliation->logs, reconciliation->store, SITE_LOG_ALL));
    TRY(list_work(reconciliation));
    TRY(read_marks(reconciliation));
    TRY(judge_all(reconciliation));
    TRY(library_reconcile(&reconciliation->logs, buffer_slice(&reconciliation->marks),
                          config_deletion_delay(reconciliation->config),
                          reconciliation->now_seconds, &reconciliation->facts));
    const Pb__SiteSegment *newest = reconciliation->logs.origins.items[0].newest;
    if (past > reconciliation->logs.origins.items[0].number + max_log_jump)
        past = 0;
    if (!reconciliation->facts.count && !past && newest && !has_new_links(reconciliation) &&
        llabs(reconciliation->now_seconds - newest->time_seconds) < HEARTBEAT_SECONDS)
        return OK;
    array_sort(reconciliation->facts.items, reconciliation->facts.count, sizeof(Pb__SiteFact),
               by_fact_key);
    return site_log_append(&reconciliation->logs, reconciliation->config, &reconciliation->facts,
                           past);
}

status reconcile_here(sherd_store *store, uint64_t past)
{
    status code = ERR_EXISTS;
    for (int tries = 0; code == ERR_EXISTS && tries < MAX_TRIES; tries++) {
        struct reconciliation reconciliation = {
            store, .now_seconds = env_wall_ns(transfer_env(store)) / SECOND_NS};
        code = try_to_reconcile(&reconciliation, past);
        sherd_job_close(reconciliation.job);
        message_free(reconciliation.config);
        site_log_free(&reconciliation.logs);
        for (size_t i = 0; i < reconciliation.images.count; i++)
            buffer_free(&reconciliation.images.items[i]);
        free(reconciliation.images.items);
        buffer_free(&reconciliation.marks);
        free(reconciliation.work.items);
        free(reconciliation.facts.items);
        free(reconciliation.staying.items);
    }
    return code;
}

status reconcile(sherd_store *store, uint64_t past)
{
    return admin_is_cluster(store) ? transfer_reconcile(store, past) : reconcile_here(store, past);
}
