#include "base/units.h"
#include "cli/session.h"
#include "client/admin.h"

#include <string.h>

static status read_time(struct session *session, const char *option, uint64_t *seconds)
{
    const char *text = arguments_text(&session->arguments, option);
    int64_t value = 0;
    if (text && duration_parse(text, &value) != OK)
        return usage_error(session, "--%s: %s", option, error_message());
    if (text && value < 1)
        return usage_error(session, "--%s is at least 1s", option);
    *seconds = (uint64_t)value;
    return OK;
}

static status read_size(struct session *session, const char *option, uint64_t *bytes)
{
    const char *text = arguments_text(&session->arguments, option);
    if (text && size_parse(text, bytes) != OK)
        return usage_error(session, "--%s: %s", option, error_message());
    if (text && *bytes < 64 * KIB)
        return usage_error(session, "--%s is at least 64K", option);
    return OK;
}

static void print_tuning(struct session *session, const struct tuning *tuning)
{
    struct output *output = &session->output;
    if (session->json) {
        const struct json_field fields[] = {
            {"settle_seconds", json_count(tuning->settle_seconds)},
            {"scrub_every_seconds", json_count(tuning->scrub_seconds)},
            {"gc_every_seconds", json_count(tuning->collect_seconds)},
            {"rate_bytes", tuning->rate_bytes ? json_count(tuning->rate_bytes) : json_null()},
            {"component_bytes", json_count(tuning->component_bytes)},
            {"move_old_data", json_boolean(tuning->moving == MOVING_ON)},
        };
        output_json_end_object(output, json_from_fields(fields, COUNT_OF(fields)));
        return;
    }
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
    struct tuning changes = {0};
    const char *rate = arguments_text(&session->arguments, "rate");
    TRY(read_time(session, "settle", &changes.settle_seconds));
    TRY(read_time(session, "scrub-every", &changes.scrub_seconds));
    TRY(read_time(session, "gc-every", &changes.collect_seconds));
    TRY(read_size(session, "component-size", &changes.component_bytes));
    const char *moves = arguments_text(&session->arguments, "move-old-data");
    if (moves && strcmp(moves, "yes") != 0 && strcmp(moves, "no") != 0)
        return usage_error(session, "--move-old-data is yes or no");
    if (moves)
        changes.moving = moves[0] == 'y' ? MOVING_ON : MOVING_OFF;
    if (rate && strcmp(rate, "none") == 0)
        changes.rate_bytes = UINT64_MAX;
    else
        TRY(read_size(session, "rate", &changes.rate_bytes));
    TRY(session_open_store(session));
    if (memcmp(&changes, &(struct tuning){0}, sizeof changes) != 0)
        TRY(admin_tune(session->store, &changes));
    struct store_report report = {0};
    TRY(admin_status(session->store, &report));
    print_tuning(session, &report.tuning);
    store_report_free(&report);
    return OK;
}

static const struct option options[] = {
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
    .summary = "show or change how background work is done",
    .details = "Changes the settings that are given, and shows them all. They are kept in the "
               "store, and hold for every server at once.",
    .options = options,
    .run = run_tune,
};
