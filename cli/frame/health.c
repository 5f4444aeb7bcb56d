#include "cli/frame/health.h"

#include "base/text/text.h"
#include "base/text/units.h"
#include "cli/frame/advice.h"
#include "client/admin.h"
#include "snapshot/tree/loss_survey.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    WEAKER_NAMED = 3,
    PROBLEMS_SHOWN = 12,
    /* Text names this many lost paths, and then counts those of this many snapshots. */
    PATHS_NAMED = 100,
    SNAPSHOTS_COUNTED = 20
};

const char *health_name(enum store_health health)
{
    static const char *const names[] = {
        [HEALTH_HEALTHY] = "healthy",
        [HEALTH_DEGRADED] = "degraded",
        [HEALTH_UNAVAILABLE] = "unavailable",
        [HEALTH_LOST] = "lost",
    };
    return names[health];
}

const char *health_word_for_loss(struct session *session)
{
    Pb__StoreReport *report = NULL;
    struct error cause = {0};
    error_keep(&cause, ERR_CORRUPT);
    if (!session->word_for_loss) {
        bool may_return =
            admin_status(session->store, &report) == OK && report->health == HEALTH_UNAVAILABLE;
        session->word_for_loss = health_name(may_return ? HEALTH_UNAVAILABLE : HEALTH_LOST);
    }
    message_free(report);
    (void)error_raise(&cause);
    return session->word_for_loss;
}

static bool has_many_nodes(const Pb__StoreReport *report)
{
    for (size_t i = 1; i < report->n_disks; i++) {
        if (strcmp(report->disks[i]->node, report->disks[0]->node) != 0)
            return true;
    }
    return false;
}

/* Whether some two disks lie on one device, or with `all` whether every one does. */
static bool share_device(const Pb__StoreReport *report, bool all)
{
    size_t sharing = 0;
    for (size_t i = 1; i < report->n_disks; i++) {
        size_t other = 0;
        while (other < i && report->disks[other]->device != report->disks[i]->device)
            other++;
        sharing += other < i && report->disks[i]->device;
    }
    return sharing && (!all || sharing == report->n_disks - 1);
}

static void print_count(struct output *output, const Pb__StoreReport *report, const char *kind,
                        unsigned count, const char *reason)
{
    if (count > 0)
        output_line(output, "%s that may fail without loss: any %u%s.", kind, count,
                    report->storage_health == HEALTH_DEGRADED ? " more" : "");
    else
        output_line(output, "%s that may fail without loss: none%s.", kind, reason);
}

static void print_margin(struct output *output, const Pb__StoreReport *report)
{
    const char *alone = report->n_disks == 1 ? ", since there is only one" : "";
    print_count(output, report, "Devices", report->survives->devices,
                share_device(report, true)    ? ", since all the disks are folders on one device"
                : share_device(report, false) ? "; some disks are folders on the same device"
                                              : alone);
    print_count(output, report, "Disks", report->survives->disks, alone);
    if (has_many_nodes(report))
        print_count(output, report, "Nodes", report->survives->nodes, "");
}

static void print_pending(struct output *output, const Pb__StoreReport *report)
{
    struct short_text bytes = size_format(report->pending_bytes);
    const char *work = "rebuilt or moved";
    for (size_t i = 0; i < report->n_classes; i++)
        work = report->classes[i]->recode_bytes ? "rebuilt, moved or recoded" : work;
    if (report->rate_bytes)
        output_line(output, "Being %s: %s, with %s left.", work, bytes.text,
                    duration_format(report_seconds_left(report)).text);
    else if (report->settling_seconds)
        output_line(output,
                    "Waiting to be %s: %s. That begins in %s, unless what is absent returns.", work,
                    bytes.text, duration_format(report->settling_seconds).text);
    else
        output_line(output, "Waiting to be %s: %s.", work, bytes.text);
}

static void print_verdict(struct output *output, const Pb__StoreReport *report)
{
    uint64_t lost = report->lost_blocks - report->unavailable_blocks;
    bool are_all_ok = true;
    for (size_t i = 0; i < report->n_disks; i++)
        are_all_ok &= report->disks[i]->state == CONDITION_OK;
    if (report_is_unknown(report))
        output_line(output, "The store's health is not known, since part of it gave no answer.");
    else if (report->health == HEALTH_HEALTHY)
        output_line(output, "The store is healthy.");
    else if (report->health == HEALTH_DEGRADED)
        output_line(output, "The store is degraded, and everything can still be restored.");
    else if (report->health == HEALTH_LOST)
        output_line(output, "The store has lost data: %" PRIu64 " block%s cannot be rebuilt.", lost,
                    plural(lost));
    if (report->storage_health == HEALTH_DEGRADED && are_all_ok && !report->unassessed_supernodes)
        output_line(output, "Every disk is ok, but some data is not fully protected yet, as when a "
                            "disk missed writes while it was away.");
    if (report->unavailable_blocks)
        output_line(output,
                    "Some data is unavailable: %" PRIu64
                    " block%s cannot be read until absent disks return.",
                    report->unavailable_blocks, plural(report->unavailable_blocks));
    else if (report->health == HEALTH_UNAVAILABLE)
        output_line(output, "Some data is unavailable until absent disks return.");
}

static bool is_verbose(const struct session *session)
{
    for (const struct option *each = session->arguments.command->options; each && each->name;
         each++)
        if (strcmp(each->name, "verbose") == 0)
            return arguments_flag(&session->arguments, "verbose");
    return false;
}

/* Several problems in a row may have one cure. */
static void print_problems(struct session *session, const Pb__StoreReport *report)
{
    struct output *output = &session->output;
    size_t shown =
        is_verbose(session) ? report->n_problems : MIN(report->n_problems, PROBLEMS_SHOWN);
    for (size_t i = 0; i < shown; i++) {
        const Pb__Problem *problem = report->problems[i];
        output_line(output, "Problem: %s.", problem->what);
        if (*problem->next &&
            (i + 1 == shown || strcmp(problem->next, report->problems[i + 1]->next) != 0))
            output_line(output, "  Next, %s", problem->next);
    }
    if (shown < report->n_problems)
        output_line(output, "'sherd status --verbose' lists %zu more problem%s.",
                    report->n_problems - shown, plural(report->n_problems - shown));
}

void health_print(struct session *session, const Pb__StoreReport *report)
{
    struct output *output = &session->output;
    SCOPED_BUFFER advice = {0};
    print_verdict(output, report);
    if (!report->unassessed_supernodes)
        print_margin(output, report);
    if (report->pending_bytes > 0)
        print_pending(output, report);
    advice_write(&advice, report, session->is_cluster);
    if (advice.size)
        output_line(output, "Next, %.*s", (int)advice.size, (const char *)advice.data);
    print_problems(session, report);
}

static json_t *classes_to_json(const Pb__StoreReport *report)
{
    json_t *classes = json_array();
    for (size_t i = 0; classes && i < report->n_classes; i++) {
        const Pb__ClassReport *class = report->classes[i];
        const struct json_field fields[] = {
            {"redundancy", json_count(class->redundancy)},
            {"chosen_weaker", json_boolean(class->is_chosen_weaker)},
            {"survives_devices", json_count(class->survives->devices)},
            {"survives_disks", json_count(class->survives->disks)},
            {"survives_nodes", json_count(class->survives->nodes)},
            {"rebuild_bytes", json_count(class->rebuild_bytes)},
            {"move_bytes", json_count(class->move_bytes)},
            {"recode_bytes", json_count(class->recode_bytes)},
        };
        classes = json_push(classes, json_from_fields(fields, COUNT_OF(fields)));
    }
    return classes;
}

static json_t *disks_to_json(const Pb__StoreReport *report)
{
    json_t *disks = json_array();
    for (size_t i = 0; i < report->n_disks; i++) {
        const Pb__DiskReport *disk = report->disks[i];
        char id[2 * ID_BYTES + 1];
        hex_format(id, disk->id.data, ID_BYTES);
        const struct json_field fields[] = {
            {"id", json_string(id)},
            {"path", json_from_raw(disk->path)},
            {"node", json_from_raw(disk->node)},
            {"device", disk->device ? json_count(disk->device) : json_null()},
            {"state", json_string(disk_condition_name(disk->state))},
            {"used_bytes", json_count(disk->used_bytes)},
            {"capacity_bytes", json_count(disk->capacity_bytes)},
            {"last_scrub", json_time(disk->scrubbed_seconds)},
        };
        disks = json_push(disks, json_from_fields(fields, COUNT_OF(fields)));
    }
    return disks;
}

static json_t *problems_to_json(const Pb__StoreReport *report)
{
    json_t *problems = json_array();
    for (size_t i = 0; i < report->n_problems; i++) {
        const Pb__Problem *problem = report->problems[i];
        problems = json_push(problems,
                             JSON_OBJECT({"what", json_from_raw(problem->what)},
                                         {"next", json_bytes_or_null(text_slice(problem->next))}));
    }
    return problems;
}

json_t *health_to_json(const Pb__StoreReport *report)
{
    const struct json_field fields[] = {
        {"health",
         json_string(report_is_unknown(report) ? "unknown" : health_name(report->health))},
        {"survives_devices", json_count(report->survives->devices)},
        {"survives_disks", json_count(report->survives->disks)},
        {"survives_nodes", json_count(report->survives->nodes)},
        {"width", json_count(report->width)},
        {"redundancy", json_count(report->redundancy)},
        {"supernodes", json_count(report->n_supernodes)},
        {"pending_bytes", json_count(report->pending_bytes)},
        {"seconds_left", report->rate_bytes || !report->pending_bytes
                             ? json_count(report_seconds_left(report))
                             : json_null()},
        {"settling_seconds", json_count(report->settling_seconds)},
        {"classes", classes_to_json(report)},
        {"lost_blocks", json_count(report->lost_blocks)},
        {"unavailable_blocks", json_count(report->unavailable_blocks)},
        {"disks", disks_to_json(report)},
        {"problems", problems_to_json(report)},
    };
    return json_from_fields(fields, COUNT_OF(fields));
}

struct loss_search {
    struct session *session;
    const struct snapshot *snapshot;
    const char *verdict;
    uint64_t lines_left, unnamed;
};

static void print_loss(void *context, enum problem problem, const char *path, const char *reason)
{
    (void)problem;
    struct loss_search *search = context;
    struct output *output = &search->session->output;
    const char *label = search->snapshot->label;
    if (search->lines_left) {
        search->lines_left--;
        output_line(output, "%s: %s %s: %s", search->verdict, label, path, reason);
    } else {
        search->unnamed++;
    }
    output_json_item(output,
                     JSON_OBJECT({"snapshot", json_from_raw(label)}, {"path", json_from_raw(path)},
                                 {"reason", json_from_raw(reason)}));
}

static status name_losses(struct session *session, const char *verdict, size_t *affected,
                          size_t *cut_short)
{
    output_json_list_key(&session->output, "lost");
    struct snapshot_list list = {0};
    uint64_t lines_left = is_verbose(session) ? UINT64_MAX : PATHS_NAMED;
    *affected = *cut_short = 0;
    struct loss_survey *survey = NULL;
    status code = snapshot_list(session->store, NULL, &list);
    if (code == OK)
        code = loss_survey_new(session->store, &list, &survey);
    for (size_t i = 0; code == OK && i < list.count; i++) {
        struct loss_search search = {session, &list.items[i], verdict, lines_left, 0};
        const struct observer observer = {.context = &search, .problem = print_loss};
        uint64_t lost = 0;
        if (!search.snapshot->is_elsewhere)
            code = loss_survey_report(survey, i, &observer, &lost);
        lines_left = search.lines_left;
        if (search.unnamed && (*cut_short)++ < SNAPSHOTS_COUNTED)
            output_line(&session->output, "%s: %s: %" PRIu64 " more path%s", verdict,
                        search.snapshot->label, search.unnamed, plural(search.unnamed));
        *affected += lost > 0;
        if (code == ERR_NEWER) {
            terminal_message(&session->terminal, "not checked: %s", error_message());
            code = OK;
        }
    }
    if (code == OK)
        output_line(&session->output, "Snapshots affected: %zu of %zu.%s", *affected, list.count,
                    *cut_short ? " --json names every path." : "");
    loss_survey_free(survey);
    free(list.items);
    return code;
}

status health_name_losses(struct session *session, const char *verdict, size_t *affected)
{
    return name_losses(session, verdict, affected, &(size_t){0});
}

static bool is_weaker(const Pb__StoreReport *report, const struct snapshot *snapshot)
{
    /* A snapshot that was recoded still names the class that it was written at. */
    if (snapshot->is_elsewhere || !(snapshot->flags & SNAPSHOT_CHOSEN_CLASS))
        return false;
    for (size_t i = 0; i < report->n_classes; i++)
        if (report->classes[i]->is_chosen_weaker &&
            report->classes[i]->redundancy == snapshot->redundancy)
            return true;
    return false;
}

status health_name_weaker(struct session *session, const Pb__StoreReport *report, json_t *labels)
{
    struct snapshot_list list = {0};
    struct buffer names = {0};
    size_t count = 0;
    if (report->n_classes == 0 || !report->classes[0]->is_chosen_weaker)
        return OK;
    /* A write key may ask for the health, and not for the snapshots. */
    status code = snapshot_list(session->store, NULL, &list);
    for (size_t i = 0; code == OK && i < list.count; i++) {
        if (!is_weaker(report, &list.items[i]))
            continue;
        if (json_array_append_new(labels, json_from_raw(list.items[i].label)) != 0)
            code = error_memory();
        if (count++ < WEAKER_NAMED)
            buffer_print(&names, "%s%s", names.size ? ", " : ": ", list.items[i].label);
    }
    if (count > WEAKER_NAMED)
        buffer_print(&names, " and %zu more", count - WEAKER_NAMED);
    output_line(&session->output, "Written weaker than the default by choice, down to %u+%u%.*s.",
                report->width - report->classes[0]->redundancy, report->classes[0]->redundancy,
                (int)names.size, names.size ? (const char *)names.data : "");
    buffer_free(&names);
    free(list.items);
    return code == ERR_MEMORY ? code : OK;
}

status health_conclude(struct session *session, const Pb__StoreReport *report)
{
    output_json_list_key(&session->output, "lost");
    if (report->health >= HEALTH_UNAVAILABLE)
        session_raise_exit(session, EXIT_LOST);
    else if (report->health == HEALTH_DEGRADED)
        session_raise_exit(session, report_is_unknown(report) ? EXIT_FAILED : EXIT_INCOMPLETE);
    /* Snapshots cannot be listed without every supernode. */
    if (report->lost_blocks == 0 || report->unassessed_supernodes)
        return OK;
    output_blank_line(&session->output);
    size_t affected, cut_short;
    TRY(name_losses(session, health_name(report->health), &affected, &cut_short));
    output_line(&session->output, "Files that are not %s can still be restored.",
                cut_short ? "affected" : "listed above");
    return OK;
}
