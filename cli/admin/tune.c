/* `sherd tune` shows and changes the default redundancy class and the settings of background work.
 */
#include "base/text/units.h"
#include "cli/admin/rebuild.h"
#include "cli/frame/health.h"
#include "client/admin.h"

#include <stdlib.h>
#include <string.h>

static status read_time(struct session *session, const char *option, uint64_t *seconds)
{
    int64_t value = 0;
    TRY(session_read_duration(session, option, &value));
    if (value < 1 && arguments_flag(&session->arguments, option))
        return usage_error(session, "--%s is at least 1s", option);
    *seconds = (uint64_t)value;
    return OK;
}

static status read_redundancy(struct session *session, uint64_t *redundancy)
{
    const char *text = arguments_text(&session->arguments, "redundancy");
    char *end;
    if (!text)
        return OK;
    if (strcmp(text, "auto") == 0) {
        *redundancy = REDUNDANCY_AUTOMATIC;
        return OK;
    }
    *redundancy = strtoull(text, &end, 10);
    if (*end || *redundancy < 1 || *redundancy >= MAX_WIDTH)
        return usage_error(session, "--redundancy is a number from 1 to %d, or auto",
                           MAX_WIDTH - 1);
    return OK;
}

static void print_tuning(struct session *session, const Pb__StoreReport *report)
{
    const Pb__Tuning *tuning = report->tuning;
    bool is_automatic = tuning->redundancy == REDUNDANCY_AUTOMATIC;
    struct output *output = &session->output;
    const struct json_field fields[] = {
        {"redundancy", json_count(report->redundancy)},
        {"redundancy_follows_disks", json_boolean(is_automatic)},
        {"settle_seconds", json_count(tuning->settle_seconds)},
        {"scrub_every_seconds", json_count(tuning->scrub_seconds)},
        {"gc_every_seconds", json_count(tuning->collect_seconds)},
        {"rate_bytes", tuning->rate_bytes ? json_count(tuning->rate_bytes) : json_null()},
        {"component_bytes", json_count(tuning->component_bytes)},
        {"move_old_data", json_boolean(tuning->moving == MOVING_ON)},
    };
    output_json_end_object(output, json_from_fields(fields, COUNT_OF(fields)));
    output_line(output, "redundancy      %u%s", report->redundancy, is_automatic ? " (auto)" : "");
    output_line(output, "settle          %s", period_format(tuning->settle_seconds).text);
    output_line(output, "scrub-every     %s", period_format(tuning->scrub_seconds).text);
    output_line(output, "gc-every        %s", period_format(tuning->collect_seconds).text);
    output_line(output, "rate            %s",
                tuning->rate_bytes ? size_format(tuning->rate_bytes).text : "none");
    output_line(output, "component-size  %s", size_format(tuning->component_bytes).text);
    output_line(output, "move-old-data   %s", tuning->moving == MOVING_ON ? "yes" : "no");
}

static status run_tune(struct session *session)
{
    Pb__Tuning changes = PB__TUNING__INIT;
    const char *rate = arguments_text(&session->arguments, "rate");
    TRY(read_time(session, "settle", &changes.settle_seconds));
    TRY(read_time(session, "scrub-every", &changes.scrub_seconds));
    TRY(read_time(session, "gc-every", &changes.collect_seconds));
    TRY(session_read_size(session, "component-size", 64, &changes.component_bytes));
    TRY(read_redundancy(session, &changes.redundancy));
    const char *moves = arguments_text(&session->arguments, "move-old-data");
    if (moves && strcmp(moves, "yes") != 0 && strcmp(moves, "no") != 0)
        return usage_error(session, "--move-old-data is yes or no");
    if (moves)
        changes.moving = moves[0] == 'y' ? MOVING_ON : MOVING_OFF;
    if (rate && strcmp(rate, "none") == 0)
        changes.rate_bytes = UINT64_MAX;
    else
        TRY(session_read_size(session, "rate", 64, &changes.rate_bytes));
    TRY(session_open_store(session));
    unsigned width = sherd_store_width(session->store);
    if (changes.redundancy != REDUNDANCY_AUTOMATIC && changes.redundancy >= width)
        return usage_error(session, "--redundancy is at most %u in a store of width %u", width - 1,
                           width);
    if (pb__tuning__get_packed_size(&changes) > 0)
        TRY(admin_tune(session->store, &changes));
    status code = changes.redundancy ? rebuild_run(session, REBUILD_MOVE, "Recoding") : OK;
    if (code != OK)
        return error_wrap(code, "the redundancy is set; 'sherd rebuild' recodes the old data");
    TRY(session_read_report(session));
    const Pb__StoreReport *report = session->report;
    print_tuning(session, report);
    if (changes.redundancy) {
        output_blank_line(&session->output);
        health_print(session, report);
        if (report->health != HEALTH_HEALTHY)
            session_raise_exit(session, EXIT_INCOMPLETE);
    }
    return OK;
}

static const struct option options[] = {
    {.name = "redundancy",
     .value = "M|auto",
     .help = "the default redundancy; if it rises, old data is rewritten before this "
             "returns (default: auto, which follows the disks)"},
    {.name = "settle",
     .value = "TIME",
     .help =
         "how long a cluster waits for an absent disk (default: 15min; 30s in a trial cluster)"},
    {.name = "scrub-every",
     .value = "TIME",
     .help = "how often a cluster checks its disks (default: 30d)"},
    {.name = "gc-every", .value = "TIME", .help = "how often a cluster frees space (default: 1d)"},
    {.name = "rate",
     .value = "SIZE|none",
     .help = "the most that each server rebuilds, moves or scrubs in a second (default: none)"},
    {.name = "component-size",
     .value = "SIZE",
     .help = "supernodes split when their components outgrow this (default: 256G)"},
    {.name = "move-old-data",
     .value = "yes|no",
     .help =
         "whether a new disk gets its share of what is stored, or only new data (default: yes)"},
    {0},
};

const struct command command_tune = {
    .name = "tune",
    .summary = "show or change the default redundancy and the background work",
    .details = "Changes the settings that are given, and shows them all. They are kept in the "
               "store, and hold for every server at once.",
    .options = options,
    .run = run_tune,
};
