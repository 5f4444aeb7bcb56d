#include "sites/sync.h"
#include "base/units.h"
#include "cli/sites.h"
#include "cli/watch.h"
#include "snapshot/residence.h"

#include <inttypes.h>
#include <stdlib.h>

struct round {
    struct session *session;
    struct sync_order order;
    struct snapshot_list fetched;
    Pb__SiteConfig *config;
    struct sync_result total;
    size_t reached, tried;
};

static json_t *result_to_json(const struct sync_result *result)
{
    const struct json_field fields[] = {
        {"sent_snapshots", json_count(result->sent_snapshots)},
        {"fetched_snapshots", json_count(result->fetched_snapshots)},
        {"failed_snapshots", json_count(result->failed_snapshots)},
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
    if (session->json) {
        json_t *item = result_to_json(result);
        (void)json_object_set_new(item, "name", json_from_raw(name));
        (void)json_object_set_new(
            item, "error", failure->code == OK ? json_null() : json_from_raw(failure->message));
        output_json_item(&session->output, item);
    } else if (failure->code == OK) {
        output_line(&session->output,
                    "Synced with %s: sent %" PRIu64 " snapshot%s in %s, fetched %" PRIu64 " in %s.",
                    name, result->sent_snapshots, plural(result->sent_snapshots),
                    size_format(result->traffic.sent_bytes).text, result->fetched_snapshots,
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

static void sync_site(struct round *round, const Pb__Site *site)
{
    struct session *session = round->session;
    struct sync_order order = round->order;
    struct sync_result result = {0}, *total = &round->total;
    struct error failure = {0};
    order.site = site;
    order.observer = watch_start(session, "Syncing");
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
    total->traffic.sent_bytes += result.traffic.sent_bytes;
    total->traffic.received_bytes += result.traffic.received_bytes;
}

static status list_fetched(struct round *round)
{
    struct session *session = round->session;
    size_t position = 0;
    for (const char *spec; (spec = arguments_next(&session->arguments, "fetch", &position));) {
        struct snapshot snapshot;
        TRY(snapshot_resolve(session->store, spec, &snapshot));
        TRY(ARRAY_PUSH(&round->fetched, snapshot));
    }
    round->order.fetched = round->fetched.items;
    round->order.fetched_count = round->fetched.count;
    return OK;
}

static status check_fetched(struct round *round)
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

static status sync_sites(struct round *round)
{
    struct session *session = round->session;
    const char *name = arguments_operand(&session->arguments, 0);
    Pb__Site *only = NULL;
    round->order.logs_only = arguments_flag(&session->arguments, "logs-only");
    if (round->order.logs_only && arguments_flag(&session->arguments, "fetch"))
        return usage_error(session, "give --fetch or --logs-only, not both");
    TRY(sites_read_rate(session, &round->order.rate_bytes));
    TRY(session_open_with_sites(session));
    round->order.home = session->store;
    TRY(config_read(session->store, &round->config, NULL));
    TRY(name ? config_demand(round->config, name, &only) : OK);
    if (round->config->n_sites == 0)
        return error_new(ERR_MISSING, "there is no site yet; 'sherd site add' adds one");
    TRY(list_fetched(round));

    output_json_list_key(&session->output, "sites");
    for (size_t i = 0; i < round->config->n_sites; i++)
        if (!only || only == round->config->sites[i])
            sync_site(round, round->config->sites[i]);
    if (session->json)
        output_json_end_object(&session->output, result_to_json(&round->total));
    if (round->reached < round->tried)
        session_raise_exit(session, round->reached ? EXIT_INCOMPLETE : EXIT_FAILED);
    return check_fetched(round);
}

static status run_sync(struct session *session)
{
    struct round round = {.session = session};
    status code = sync_sites(&round);
    message_free(round.config);
    free(round.fetched.items);
    return code;
}

const struct command command_sync = {
    .name = "sync",
    .operands = "[SITE]",
    .max_operands = 1,
    .summary = "exchange snapshots with other sites",
    .details =
        "Exchanges logs with SITE, or with every site, so that each lists, locks and forgets "
        "what the other has. Then it copies the data that either lacks, as 'sherd site add' "
        "has said. If it is cut off, the next one goes on from there.\n\n"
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
