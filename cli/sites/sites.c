#include "cli/sites/sites.h"

#include "base/text/units.h"
#include "snapshot/history/snapshot_roots.h"

#include <stdio.h>
#include <string.h>

status overview_read(struct site_overview *overview, sherd_store *store, enum site_log_scope scope)
{
    TRY(config_read(store, &overview->config, NULL));
    return site_log_read(&overview->logs, store, scope);
}

void overview_free(struct site_overview *overview)
{
    message_free(overview->config);
    site_log_free(&overview->logs);
    *overview = (struct site_overview){0};
}

static struct site_name name_of(const struct site_overview *overview, size_t origin)
{
    return site_log_name(&overview->logs, overview->config,
                         &overview->logs.origins.items[origin].id);
}

static bool is_holder(const struct logged_fact *logged)
{
    return logged->origin && logged->fact->standing == PB__STANDING__STANDING_HERE;
}

json_t *overview_holders_to_json(const struct site_overview *overview,
                                 const struct snapshot *snapshot)
{
    struct snapshot_state known = site_log_find_snapshot(&overview->logs, snapshot);
    json_t *holders = json_array();
    for (const struct logged_fact *each = known.first; each != known.end; each++) {
        if (!is_holder(each))
            continue;
        holders = json_push(
            holders,
            JSON_OBJECT({"name", json_from_raw(name_of(overview, each->origin).text)},
                        {"as_of", json_time(site_log_freshness(&overview->logs, each->origin))}));
    }
    return holders;
}

bool overview_says_forgotten(const struct site_overview *overview, const struct snapshot *snapshot)
{
    return site_log_find_snapshot(&overview->logs, snapshot).is_deleted;
}

static void add_text(struct site_list_text *where, const char *separator, const char *text)
{
    size_t used = strlen(where->text);
    (void)snprintf(where->text + used, sizeof where->text - used, "%s%s", separator, text);
}

struct site_list_text overview_whereabouts(const struct site_overview *overview,
                                           const struct snapshot *snapshot)
{
    struct site_list_text where = {""};
    if (overview->logs.origins.count < 2 && !snapshot->is_elsewhere)
        return where;
    struct snapshot_state known = site_log_find_snapshot(&overview->logs, snapshot);
    if (!snapshot->is_elsewhere)
        add_text(&where, " [", "here");
    for (const struct logged_fact *each = known.first; each != known.end; each++)
        if (is_holder(each))
            add_text(&where, *where.text ? ", " : " [", name_of(overview, each->origin).text);
    if (!*where.text)
        add_text(&where, " [", "not here");
    add_text(&where, known.is_deleted ? "; forgotten elsewhere" : "", "]");
    return where;
}

void overview_print_freshness(const struct site_overview *overview, struct output *output)
{
    for (size_t origin = 1; origin < overview->logs.origins.count; origin++) {
        if (origin == 1)
            output_blank_line(output);
        output_line(output, "The site %s is known as of %s.", name_of(overview, origin).text,
                    time_format_local(site_log_freshness(&overview->logs, origin)).text);
    }
}
