/* `sherd status` shows the store's health, how many devices may fail, and the state of each disk,
 * daemon and site. On a cluster it ends in a bounded time, and says what it could not learn. */
#include "base/text/units.h"
#include "base/ticker.h"
#include "cli/frame/health.h"
#include "cli/status/daemons.h"
#include "cli/status/site_lag.h"
#include "client/admin.h"
#include "client/transfer.h"

#include <stdatomic.h>
#include <string.h>

enum {
    DISKS_ON_A_SCREEN = 12,
    DEFAULT_TIMEOUT_SECONDS = 20
};

#define DISK_ROW "%-9s %10s %10s  %-*s%s"

/* With the gap after it. A local store has no such column. */
static int node_column_width(const struct session *session, const Pb__StoreReport *report)
{
    size_t longest = strlen("NODE");
    for (size_t i = 0; i < report->n_disks; i++)
        longest = MAX(longest, strlen(report->disks[i]->node));
    return session->is_cluster ? (int)longest + 2 : 0;
}

static void print_classes(struct output *output, const Pb__StoreReport *report)
{
    output_line(output, "Blocks are coded %u+%u by default, in %zu supernode%s.",
                report->width - report->redundancy, report->redundancy, report->n_supernodes,
                plural(report->n_supernodes));
    output_blank_line(output);
    output_line(output, "CLASS  DEVICES MAY FAIL  DISKS MAY FAIL  NODES MAY FAIL  TO REBUILD     "
                        "TO MOVE   TO RECODE");
    for (size_t i = 0; i < report->n_classes; i++) {
        const Pb__ClassReport *class = report->classes[i];
        output_line(output, "%2u+%-2u  %16u  %14u  %14u  %10s  %10s  %10s",
                    report->width - class->redundancy, class->redundancy, class->survives->devices,
                    class->survives->disks, class->survives->nodes,
                    size_format(class->rebuild_bytes).text, size_format(class->move_bytes).text,
                    size_format(class->recode_bytes).text);
    }
}

/* Of many disks, only those that are not ok are listed. */
static void print_disks(struct session *session, const Pb__StoreReport *report, bool is_verbose)
{
    struct output *output = &session->output;
    int width = node_column_width(session, report);
    bool lists_all = is_verbose || report->n_disks <= DISKS_ON_A_SCREEN;
    size_t listed = 0, others_ok = 0;
    uint64_t used_bytes = 0, capacity_bytes = 0;
    for (size_t i = 0; i < report->n_disks; i++) {
        const Pb__DiskReport *disk = report->disks[i];
        if (!lists_all && (disk->state == CONDITION_OK || listed == DISKS_ON_A_SCREEN)) {
            others_ok += disk->state == CONDITION_OK;
            used_bytes += disk->used_bytes;
            capacity_bytes += disk->capacity_bytes;
            continue;
        }
        if (listed++ == 0)
            output_line(output, DISK_ROW, "STATE", "USED", "CAPACITY", width, width ? "NODE" : "",
                        "DISK");
        struct short_text used = size_format(disk->used_bytes);
        struct short_text capacity = size_format(disk->capacity_bytes);
        bool is_known = disk->capacity_bytes > 0;
        output_line(output, DISK_ROW, disk_condition_name(disk->state), is_known ? used.text : "-",
                    is_known ? capacity.text : "-", width, width ? disk->node : "", disk->path);
    }
    if (listed < report->n_disks)
        output_line(output,
                    "%zu of %zu%s disks are ok, and %s of their %s is used. --verbose lists them.",
                    others_ok, report->n_disks - listed, listed ? " other" : "",
                    size_format(used_bytes).text, size_format(capacity_bytes).text);
}

/* What `status` learns by listing the store, after the proxy has given its report. */
struct listings {
    struct session *session;
    int64_t deadline_ns;
    atomic_bool is_late;
    struct ticker *ticker;
    json_t *fields, *unknown;
};

static void cancel_if_late(void *context)
{
    struct listings *listings = context;
    if (env_now_ns(&listings->session->env) > listings->deadline_ns &&
        !atomic_exchange(&listings->is_late, true))
        transfer_cancel(listings->session->store);
}

/* A failure to list something is part of its status. */
static status note_unknown(struct listings *listings, status code, const char *what)
{
    struct session *session = listings->session;
    if (code == OK || code == ERR_MEMORY)
        return code;
    const char *reason =
        listings->is_late ? "no answer in time; --timeout gives it longer" : error_message();
    output_line(&session->output, "Not known: %s: %s.", what, reason);
    json_t *item = JSON_OBJECT({"what", json_string(what)}, {"reason", json_from_raw(reason)});
    return json_array_append_new(listings->unknown, item) == 0 ? OK : error_memory();
}

static status add_field(struct listings *listings, const char *key, json_t *value)
{
    return json_object_set_new(listings->fields, key, value) == 0 ? OK : error_memory();
}

static status check_listable(const Pb__StoreReport *report)
{
    return report->unassessed_supernodes
               ? error_new(ERR_UNAVAILABLE, "listing needs every supernode")
               : OK;
}

/* A key that may only write, or has a prefix, is not told of other sites. */
static status describe_sites(struct listings *listings, const Pb__StoreReport *report)
{
    struct session *session = listings->session;
    json_t *sites = json_array();
    TRY(add_field(listings, "sites", sites));
    status code = *sherd_store_key_prefix(session->store) ? ERR_REFUSED : check_listable(report);
    if (code == OK)
        code = site_lag_describe(session, sites);
    if (code != OK)
        TRY(add_field(listings, "sites", json_null()));
    return code == ERR_REFUSED ? OK : note_unknown(listings, code, "how far other sites lag");
}

static status describe(struct listings *listings, const Pb__StoreReport *report)
{
    struct session *session = listings->session;
    struct output *output = &session->output;
    bool is_verbose = arguments_flag(&session->arguments, "verbose");
    json_t *weaker = json_array();
    TRY(add_field(listings, "weaker", weaker));
    TRY(add_field(listings, "not_known", listings->unknown = json_array()));
    TRY(add_field(listings, "unassessed_supernodes", json_count(report->unassessed_supernodes)));
    if (json_object_update_new(listings->fields, daemons_to_json(report, session->is_cluster)))
        return error_memory();

    health_print(session, report);
    if (!report->unassessed_supernodes)
        TRY(health_name_weaker(session, report, weaker));
    if (is_verbose)
        print_classes(output, report);
    output_blank_line(output);
    print_disks(session, report, is_verbose);
    output_blank_line(output);
    daemons_print(output, report, is_verbose);
    upkeep_print(session, report);
    TRY(describe_sites(listings, report));

    /* What is lost for good is named however long that takes. */
    if (report->health == HEALTH_LOST) {
        ticker_stop(listings->ticker);
        listings->ticker = NULL;
    }
    status code = health_conclude(session, report);
    if (code == OK && report->health >= HEALTH_UNAVAILABLE)
        code = check_listable(report);
    return note_unknown(listings, code, "which files are affected");
}

static status run_status(struct session *session)
{
    int64_t timeout_seconds = DEFAULT_TIMEOUT_SECONDS;
    TRY(session_read_duration(session, "timeout", &timeout_seconds));
    if (timeout_seconds < 1 || timeout_seconds > DAY_SECONDS)
        return usage_error(session, "--timeout is a time from 1s to 1d");
    TRY(session_open_store(session));
    if (session->is_cluster && !arguments_flag(&session->arguments, "patience"))
        admin_set_patience(session->store, (unsigned)timeout_seconds);
    TRY(admin_status_within(session->store, (unsigned)timeout_seconds, &session->report));

    struct listings listings = {session, env_now_ns(&session->env) + timeout_seconds * SECOND_NS,
                                .fields = health_to_json(session->report)};
    status code = session->is_cluster ? ticker_start(&session->env, 100 * MILLISECOND_NS,
                                                     cancel_if_late, &listings, &listings.ticker)
                                      : OK;
    if (code == OK)
        code = describe(&listings, session->report);
    ticker_stop(listings.ticker);
    if (code == OK)
        output_json_end_object(&session->output, json_incref(listings.fields));
    json_decref(listings.fields);
    return code;
}

static const struct option options[] = {
    {.name = "verbose", .help = "also list every disk, daemon, redundancy and lost path"},
    {.name = "timeout",
     .value = "TIME",
     .help = "how long to wait for a cluster's health, and again for its listings (default: 20s)"},
    {0},
};

const struct command command_status = {
    .name = "status",
    .only_prints = true,
    .summary = "say how many devices may fail, and what to do next",
    .details =
        "Says whether the store is healthy, how many devices, disks and nodes may fail "
        "without loss, how full each disk is, which daemons run, when the store was last "
        "collected and scrubbed, how far other sites lag, and which command to run next. It "
        "reads no file data: 'sherd scrub' finds damage that nothing has met yet.\n\n"
        "Exits 3 if the store is degraded: a disk is away, hung, read-only or full, a daemon "
        "is down or in trouble, or the margin is less than it should be. If data is "
        "unavailable or lost, it names the snapshots and paths and exits 4. If part of the "
        "store gives no answer, it says what it knows and exits 1.",
    .options = options,
    .run = run_status,
};
