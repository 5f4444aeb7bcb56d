#include "cli/sites/sites.h"

#include "base/text/units.h"
#include "snapshot/history/snapshot_roots.h"

#include <stdio.h>
#include <string.h>

status sites_read_rate(struct session *session, uint64_t *bytes)
{
    const char *text = arguments_text(&session->arguments, "rate");
    if (text && size_parse(text, bytes) != OK)
        return usage_error(session, "--rate: %s", error_message());
    return !text || *bytes >= KIB ? OK : usage_error(session, "--rate is at least 1K");
}

status survey_read(struct site_survey *survey, sherd_store *store, enum site_log_scope scope)
{
    TRY(config_read(store, &survey->config, NULL));
    return site_log_read(&survey->logs, store, scope);
}

void survey_free(struct site_survey *survey)
{
    message_free(survey->config);
    site_log_free(&survey->logs);
    *survey = (struct site_survey){0};
}

static struct site_name name_of(const struct site_survey *survey, size_t origin)
{
    return site_log_name(&survey->logs, survey->config, &survey->logs.origins.items[origin].id);
}

/* Its key is not to be used. */
static struct snapshot_state snapshot_state_of(const struct site_survey *survey,
                                               const struct snapshot *snapshot)
{
    struct root_key key = root_key_plain(snapshot);
    struct snapshot_state known = site_log_find(&survey->logs, (struct slice){key.bytes, key.size});
    known.key = (struct slice){0};
    return known;
}

static bool is_holder(const struct logged_fact *logged)
{
    return logged->origin && logged->fact->standing == PB__STANDING__STANDING_HERE;
}

json_t *survey_holders_to_json(const struct site_survey *survey, const struct snapshot *snapshot)
{
    struct snapshot_state known = snapshot_state_of(survey, snapshot);
    json_t *holders = json_array();
    for (const struct logged_fact *each = known.first; each != known.end; each++) {
        if (!is_holder(each))
            continue;
        const struct json_field fields[] = {
            {"name", json_from_raw(name_of(survey, each->origin).text)},
            {"as_of", json_time(site_log_freshness(&survey->logs, each->origin))},
        };
        holders = json_push(holders, json_from_fields(fields, COUNT_OF(fields)));
    }
    return holders;
}

bool survey_says_forgotten(const struct site_survey *survey, const struct snapshot *snapshot)
{
    return snapshot_state_of(survey, snapshot).is_deleted;
}

static void add_text(struct site_list_text *where, const char *separator, const char *text)
{
    size_t used = strlen(where->text);
    (void)snprintf(where->text + used, sizeof where->text - used, "%s%s", separator, text);
}

struct site_list_text survey_whereabouts(const struct site_survey *survey,
                                         const struct snapshot *snapshot)
{
    struct site_list_text where = {""};
    if (survey->logs.origins.count < 2 && !snapshot->is_elsewhere)
        return where;
    struct snapshot_state known = snapshot_state_of(survey, snapshot);
    if (!snapshot->is_elsewhere)
        add_text(&where, " [", "here");
    for (const struct logged_fact *each = known.first; each != known.end; each++)
        if (is_holder(each))
            add_text(&where, *where.text ? ", " : " [", name_of(survey, each->origin).text);
    if (!*where.text)
        add_text(&where, " [", "not here");
    add_text(&where, known.is_deleted ? "; forgotten elsewhere" : "", "]");
    return where;
}

void survey_print_freshness(const struct site_survey *survey, struct output *output)
{
    for (size_t origin = 1; origin < survey->logs.origins.count; origin++) {
        if (origin == 1)
            output_blank_line(output);
        output_line(output, "The site %s is known as of %s.", name_of(survey, origin).text,
                    time_format_local(site_log_freshness(&survey->logs, origin)).text);
    }
}
