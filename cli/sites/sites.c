#include "cli/sites/sites.h"

#include "base/text/units.h"
#include "snapshot/history/residence.h"

#include <stdio.h>
#include <string.h>

status sites_read_rate(struct session *session, uint64_t *bytes)
{
    const char *text = arguments_text(&session->arguments, "rate");
    if (text && size_parse(text, bytes) != OK)
        return usage_error(session, "--rate: %s", error_message());
    return !text || *bytes >= KIB ? OK : usage_error(session, "--rate is at least 1K");
}

status survey_read(struct survey *survey, sherd_store *store, enum book_scope scope)
{
    TRY(config_read(store, &survey->config, NULL));
    return book_read(&survey->book, store, scope);
}

void survey_free(struct survey *survey)
{
    message_free(survey->config);
    book_free(&survey->book);
    *survey = (struct survey){0};
}

static struct site_name name_of(const struct survey *survey, size_t origin)
{
    return book_name(&survey->book, survey->config, &survey->book.origins.items[origin].id);
}

/* Its key is not to be used. */
static struct dossier dossier_of(const struct survey *survey, const struct snapshot *snapshot)
{
    struct root_key key = root_key_plain(snapshot);
    struct dossier dossier = book_find(&survey->book, (struct slice){key.bytes, key.size});
    dossier.key = (struct slice){0};
    return dossier;
}

static bool is_holder(const struct saying *saying)
{
    return saying->origin && saying->fact->standing == PB__STANDING__STANDING_HERE;
}

json_t *survey_holders_to_json(const struct survey *survey, const struct snapshot *snapshot)
{
    struct dossier dossier = dossier_of(survey, snapshot);
    json_t *holders = json_array();
    for (const struct saying *each = dossier.first; each != dossier.end; each++) {
        if (!is_holder(each))
            continue;
        const struct json_field fields[] = {
            {"name", json_from_raw(name_of(survey, each->origin).text)},
            {"as_of", json_time(book_freshness(&survey->book, each->origin))},
        };
        holders = json_push(holders, json_from_fields(fields, COUNT_OF(fields)));
    }
    return holders;
}

bool survey_says_forgotten(const struct survey *survey, const struct snapshot *snapshot)
{
    return dossier_of(survey, snapshot).is_deleted;
}

static void add_text(struct whereabouts *where, const char *separator, const char *text)
{
    size_t used = strlen(where->text);
    (void)snprintf(where->text + used, sizeof where->text - used, "%s%s", separator, text);
}

struct whereabouts survey_whereabouts(const struct survey *survey, const struct snapshot *snapshot)
{
    struct whereabouts where = {""};
    if (survey->book.origins.count < 2 && !snapshot->is_elsewhere)
        return where;
    struct dossier dossier = dossier_of(survey, snapshot);
    if (!snapshot->is_elsewhere)
        add_text(&where, " [", "here");
    for (const struct saying *each = dossier.first; each != dossier.end; each++)
        if (is_holder(each))
            add_text(&where, *where.text ? ", " : " [", name_of(survey, each->origin).text);
    if (!*where.text)
        add_text(&where, " [", "not here");
    add_text(&where, dossier.is_deleted ? "; forgotten elsewhere" : "", "]");
    return where;
}

void survey_print_freshness(const struct survey *survey, struct output *output)
{
    for (size_t origin = 1; origin < survey->book.origins.count; origin++) {
        if (origin == 1)
            output_blank_line(output);
        output_line(output, "The site %s is known as of %s.", name_of(survey, origin).text,
                    time_format_local(book_freshness(&survey->book, origin)).text);
    }
}
