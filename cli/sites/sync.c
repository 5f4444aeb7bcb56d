/* `sherd sync` exchanges logs and snapshots with other sites, and reports what was copied and
 * deleted. */
#include "sites/sync.h"
#include "base/text/units.h"
#include "cli/frame/progress.h"
#include "cli/sites/sites.h"
#include "snapshot/history/snapshot_roots.h"

#include <inttypes.h>
#include <stdlib.h>

struct sync_round {
    struct session *session;
    struct sync_options order;
    struct snapshot_list fetched;
    Pb__SiteConfig *config;
    struct sync_result total;
    size_t reached, tried;
};

static const char *const deletion_states[] = {
    [DELETION_DONE] = "deleted",    [DELETION_DELAYED] = "delayed",
    [DELETION_LOCKED] = "locked",   [DELETION_AWAITS_SUCCESSOR] = "awaits_successor",
    [DELETION_IGNORED] = "ignored",
};

static uint64_t count_deletions(const struct deletions *deletions, enum deletion_state state)
{
    uint64_t count = 0;
    for (size_t i = 0; i < deletions->count; i++)
        count += deletions->items[i].state == state;
    return count;
}

static uint64_t count_pending(const struct deletions *deletions)
{
    return deletions->count - count_deletions(deletions, DELETION_DONE) -
           count_deletions(deletions, DELETION_IGNORED);
}

static json_t *deletions_to_json(const struct deletions *deletions, const char *site)
{
    json_t *list = json_array();
    for (size_t i = 0; i < deletions->count; i++) {
        const struct deletion *deletion = &deletions->items[i];
        list = json_push(list,
                         JSON_OBJECT({"snapshot", json_from_raw(deletion->label)},
                                     {"site", json_from_raw(deletion->is_remote ? site : "here")},
                                     {"state", json_string(deletion_states[deletion->state])},
                                     {"due", json_time(deletion->due_seconds)}));
    }
    return list;
}

static void print_deletions(struct output *output, const struct deletions *deletions,
                            const char *site)
{
    for (size_t i = 0; i < deletions->count; i++) {
        const struct deletion *deletion = &deletions->items[i];
        const char *at = deletion->is_remote ? "at " : "",
                   *where = deletion->is_remote ? site : "here";
        if (deletion->state == DELETION_DONE)
            output_line(output, "Deleted %s%s: %s", at, where, deletion->label);
        else if (deletion->state == DELETION_AWAITS_SUCCESSOR)
            output_line(output, "To be deleted %s%s once a newer one has arrived: %s", at, where,
                        deletion->label);
        else if (deletion->state != DELETION_IGNORED)
            output_line(output, "To be deleted %s%s after %s: %s", at, where,
                        time_format_local(deletion->due_seconds).text, deletion->label);
    }
    if (count_pending(deletions))
        output_line(output, "Those were forgotten at another site. To keep one, run 'sherd retain' "
                            "where it still is.");
}

static json_t *result_to_json(const struct sync_result *result)
{
    const struct json_field fields[] = {
        {"sent_snapshots", json_count(result->sent_snapshots)},
        {"fetched_snapshots", json_count(result->fetched_snapshots)},
        {"failed_snapshots", json_count(result->failed_snapshots)},
        {"sent_roots", json_count(result->sent_roots)},
        {"fetched_roots", json_count(result->fetched_roots)},
        {"failed_roots", json_count(result->failed_roots)},
        {"deleted_snapshots", json_count(count_deletions(&result->deletions, DELETION_DONE))},
        {"pending_deletions", json_count(count_pending(&result->deletions))},
        {"sent_bytes", json_count(result->traffic.sent_bytes)},
        {"received_bytes", json_count(result->traffic.received_bytes)},
    };
    return json_from_fields(fields, COUNT_OF(fields));
}

static void report(struct session *session, const char *name, const struct sync_result *result,
                   const struct error *failure)
{
    if (failure->code != OK)
        terminal_message(&session->terminal, "cannot sync with the site '%s': %s", name,
                         failure->message);

    json_t *item = result_to_json(result);
    (void)json_object_set_new(item, "name", json_from_raw(name));
    (void)json_object_set_new(item, "error",
                              failure->code == OK ? json_null() : json_from_raw(failure->message));
    (void)json_object_set_new(item, "deletions", deletions_to_json(&result->deletions, name));
    output_json_item(&session->output, item);
    print_deletions(&session->output, &result->deletions, name);
    if (result->sent_roots || result->fetched_roots)
        output_line(&session->output,
                    "Of the roots that programs keep, sent %" PRIu64 " and fetched %" PRIu64 ".",
                    result->sent_roots, result->fetched_roots);
    if (failure->code == OK) {
        output_line(&session->output,
                    "Synced with %s: sent %" PRIu64 " snapshot%s and fetched %" PRIu64
                    ". Traffic: %s out, %s in.",
                    name, result->sent_snapshots, plural(result->sent_snapshots),
                    result->fetched_snapshots, size_format(result->traffic.sent_bytes).text,
                    size_format(result->traffic.received_bytes).text);
    }
}

static void show_problem(void *context, enum problem problem, const char *label, const char *reason)
{
    (void)problem;
    struct session *session = context;
    session_raise_exit(session, EXIT_INCOMPLETE);
    terminal_message(&session->terminal, "%s was not copied: %s", label, reason);
}

/* With several sites, each sync finds the same deletions pending here. */
static status add_deletions(struct deletions *total, const struct deletions *found)
{
    size_t kept = 0;
    for (size_t i = 0; found->count && i < total->count; i++)
        if (total->items[i].is_remote || total->items[i].state == DELETION_DONE)
            total->items[kept++] = total->items[i];
    total->count = found->count ? kept : total->count;
    for (size_t i = 0; i < found->count; i++)
        TRY(ARRAY_PUSH(total, found->items[i]));
    return OK;
}

static status sync_site(struct sync_round *round, const Pb__Site *site)
{
    struct session *session = round->session;
    struct sync_options order = round->order;
    struct sync_result result = {0}, *total = &round->total;
    struct error failure = {0};
    order.site = site;
    order.observer = progress_start(session, "Syncing");
    order.observer.problem = show_problem;
    error_keep(&failure, peer_open(order.home, site, session_site_passphrase(session),
                                   SYNC_PATIENCE_SECONDS, &order.peer));
    if (failure.code == OK)
        error_keep(&failure, sync_run(&order, &result));
    peer_close(order.peer);
    terminal_end_bar(&session->terminal);
    report(session, site->link->name, &result, &failure);
    round->tried++;
    round->reached += failure.code == OK;
    total->sent_snapshots += result.sent_snapshots;
    total->fetched_snapshots += result.fetched_snapshots;
    total->failed_snapshots += result.failed_snapshots;
    total->sent_roots += result.sent_roots;
    total->fetched_roots += result.fetched_roots;
    total->failed_roots += result.failed_roots;
    total->traffic.sent_bytes += result.traffic.sent_bytes;
    total->traffic.received_bytes += result.traffic.received_bytes;
    status code = add_deletions(&total->deletions, &result.deletions);
    free(result.deletions.items);
    return code;
}

static status list_fetched(struct sync_round *round)
{
    struct session *session = round->session;
    for (size_t i = 0; i < session->arguments.repeated.count; i++) {
        struct snapshot snapshot;
        TRY(snapshot_resolve(session->store, session->arguments.repeated.items[i], &snapshot));
        TRY(ARRAY_PUSH(&round->fetched, snapshot));
    }
    round->order.fetched = round->fetched.items;
    round->order.fetched_count = round->fetched.count;
    return OK;
}

static status check_fetched(struct sync_round *round)
{
    for (size_t i = 0; i < round->fetched.count; i++) {
        struct snapshot *snapshot = &round->fetched.items[i];
        TRY(root_look_again(round->session->store, snapshot));
        if (snapshot->is_elsewhere)
            return error_new(ERR_UNAVAILABLE, "no site that was reached could give %s",
                             snapshot->label);
    }
    return OK;
}

static status sync_sites(struct sync_round *round)
{
    struct session *session = round->session;
    const char *name = arguments_operand(&session->arguments, 0);
    Pb__Site *only = NULL;
    round->order.logs_only = arguments_flag(&session->arguments, "logs-only");
    if (round->order.logs_only && arguments_flag(&session->arguments, "fetch"))
        return usage_error(session, "give --fetch or --logs-only, not both");
    TRY(session_read_size(session, "rate", 1, &round->order.rate_bytes));
    TRY(session_open_with_sites(session));
    round->order.home = session->store;
    TRY(config_read(session->store, &round->config, NULL));
    TRY(name ? config_require(round->config, name, &only) : OK);
    if (round->config->n_sites == 0)
        return error_new(ERR_MISSING, "there is no site yet; 'sherd site add' adds one");
    TRY(list_fetched(round));

    output_json_list_key(&session->output, "sites");
    for (size_t i = 0; i < round->config->n_sites; i++)
        if (!only || only == round->config->sites[i])
            TRY(sync_site(round, round->config->sites[i]));
    output_json_end_object(&session->output, result_to_json(&round->total));
    if (round->reached < round->tried)
        session_raise_exit(session, round->reached ? EXIT_INCOMPLETE : EXIT_FAILED);
    return check_fetched(round);
}

static status run_sync(struct session *session)
{
    struct sync_round round = {.session = session};
    status code = sync_sites(&round);
    message_free(round.config);
    free(round.fetched.items);
    free(round.total.deletions.items);
    return code;
}

const struct command command_sync = {
    .name = "sync",
    .operands = "[SITE]",
    .summary = "exchange snapshots with other sites",
    .details =
        "Exchanges logs with SITE, or with every site, so that each lists, locks and forgets "
        "what the other has. Then it copies the data that either lacks, as 'sherd site add' "
        "has said. If it is cut off, the next one goes on from there.\n\n"
        "A site waits 14 days before it deletes what another has forgotten; 'sherd site set' "
        "changes that. "
        "Each snapshot that was deleted, or is waiting to be, is listed.\n\n"
        "Exits 3 if some site or snapshot was left out, and 1 if every site was.",
    .options =
        (const struct option[]){
            {.name = "fetch",
             .value = "SNAPSHOT",
             .repeats = true,
             .help = "copy just this one, to here, even if it was evicted"},
            {.name = "logs-only", .help = "copy no data"},
            RATE_OPTION,
            {0},
        },
    .run = run_sync,
};
