/* `sherd forget` deletes snapshots, by name or by a keep rule, and `sherd retain` locks them
 * against deletion. */
#include "base/text/units.h"
#include "cli/data/saving.h"
#include "client/admin.h"
#include "sites/forget_plan.h"
#include "snapshot/history/root_batch.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static status read_rule(struct session *session, struct retention_rule *rule, bool *is_given)
{
    const struct arguments *arguments = &session->arguments;
    *is_given = arguments_flag(arguments, "keep-within") || arguments_flag(arguments, "all");
    for (enum keep_reason kind = KEEP_LAST; kind < KEEP_WITHIN; kind++) {
        char option[16];
        (void)snprintf(option, sizeof option, "keep-%s", keep_reason_name(kind));
        *is_given |= arguments_flag(arguments, option);
        rule->counts[kind] = arguments_number(arguments, option);
    }
    TRY(session_read_duration(session, "keep-within", &rule->within_seconds));
    bool has_operands = arguments->operands.count > 0, wants_all = arguments_flag(arguments, "all");
    if (has_operands && *is_given && !strchr(arguments_operand(arguments, 0), '@'))
        return usage_error(session, "to apply a rule to one series, use --name %s",
                           arguments_operand(arguments, 0));
    if (has_operands ? *is_given || arguments_flag(arguments, "name") : !*is_given)
        return usage_error(session, "either name snapshots, or give a rule such as --keep-daily 7");
    if (wants_all && (retention_keeps_any(rule) || !arguments_flag(arguments, "name")))
        return usage_error(session, "--all takes --name, and no --keep option");
    if (*is_given && !wants_all && !retention_keeps_any(rule))
        return usage_error(
            session, "this rule would keep nothing; --name NAME --all forgets a whole series");
    return OK;
}

static status add_named(const struct snapshot_list *all, const char *spec,
                        struct snapshot_list *list)
{
    struct snapshot snapshot;
    size_t namesakes = 0;
    TRY(snapshot_resolve_among(all, spec, &snapshot));
    for (size_t i = 0; i < all->count; i++)
        namesakes += strcmp(all->items[i].name, spec) == 0;
    if (namesakes > 1)
        return error_new(ERR_REFUSED,
                         "the series %s has %zu snapshots; name one as NAME@ID, or give a rule",
                         spec, namesakes);
    for (size_t earlier = 0; earlier < list->count; earlier++)
        if (strcmp(list->items[earlier].label, snapshot.label) == 0)
            return OK;
    return ARRAY_PUSH(list, snapshot);
}

static status list_named(struct session *session, struct snapshot_list *list)
{
    struct snapshot_list all = {0};
    status code = snapshot_list(session->store, NULL, &all);
    for (size_t i = 0; code == OK && i < session->arguments.operands.count; i++)
        code = add_named(&all, arguments_operand(&session->arguments, i), list);
    free(all.items);
    return code;
}

static status delete_lost(sherd_store *store, const struct snapshot *snapshot, bool is_dry)
{
    struct root_key key = root_key_of(snapshot);
    return admin_delete_lost_root(store, (struct slice){key.bytes, key.size}, is_dry);
}

/* A lock gives way only for a snapshot that is named, and that has lost data for good. */
static status pass_lock(struct session *session, struct snapshot *snapshot)
{
    status code = delete_lost(session->store, snapshot, true);
    snapshot->has_lost_data = code == OK;
    if (code != ERR_REFUSED)
        return code;
    char reason[ERROR_MESSAGE_BYTES];
    (void)snprintf(reason, sizeof reason, "%s", error_message());
    return error_new(ERR_REFUSED, "%s is locked until %s, so nothing was forgotten: %s",
                     snapshot->label, time_format_local(snapshot->retained_until).text, reason);
}

static status judge(struct session *session, const struct retention_rule *rule, bool by_rule,
                    struct forget_plan *plan)
{
    struct snapshot_list *list = &plan->list;
    const char *name = arguments_text(&session->arguments, "name");
    TRY(by_rule ? snapshot_list(session->store, name, list) : list_named(session, list));
    if (name && list->count == 0)
        return error_new(ERR_MISSING, "there is no snapshot in the series %s", name);
    TRY(forget_plan_make(plan, session->store, rule, env_wall_ns(&session->env) / SECOND_NS));
    for (size_t i = 0; !by_rule && i < list->count; i++) {
        if (plan->reasons[i])
            TRY(pass_lock(session, &list->items[i]));
        plan->reasons[i] = 0;
    }
    return OK;
}

/* Whether it goes in spite of its lock. A rule never chooses such a snapshot. */
static bool breaks_lock(const struct session *session, const struct snapshot *snapshot)
{
    return session->arguments.operands.count && snapshot->has_lost_data;
}

/* Whether newer snapshots of its series stay, and none of them is as good as this one. */
static bool outlasts_newer(const struct forget_plan *plan, size_t index)
{
    const struct snapshot *snapshots = plan->list.items;
    bool has_newer = false;
    for (size_t i = index + 1;
         i < plan->list.count && strcmp(snapshots[i].name, snapshots[index].name) == 0; i++) {
        if (!plan->reasons[i] || plan->reasons[i] & bit(KEEP_FUTURE))
            continue;
        if (retention_may_replace(&snapshots[i], &snapshots[index]))
            return false;
        has_newer = true;
    }
    return has_newer;
}

/* Explains why a rule keeps more snapshots than its numbers say. */
static const char *remark_on(const struct forget_plan *plan, size_t index)
{
    if (!(plan->reasons[index] & ~(bit(KEEP_FUTURE) | bit(KEEP_LOCKED))))
        return "";
    if (outlasts_newer(plan, index))
        return "; no newer one can replace it";
    return plan->list.items[index].problems ? "; partial" : "";
}

static void print_verdict(struct session *session, const struct forget_plan *plan, size_t index)
{
    const struct snapshot *snapshot = &plan->list.items[index];
    uint32_t reasons = plan->reasons[index];
    char text[KEEP_REASONS * 10] = "";
    json_t *names = json_array();
    for (enum keep_reason reason = 0; reason < KEEP_REASONS; reason++) {
        if (!(reasons & bit(reason)))
            continue;
        (void)snprintf(text + strlen(text), sizeof text - strlen(text), "%s%s", *text ? ", " : "",
                       keep_reason_name(reason));
        names = json_push(names, json_string(keep_reason_name(reason)));
    }

    output_line(&session->output, "%-6s  %s  %s  (%s%s)", reasons ? "keep" : "forget",
                time_format_local(snapshot->time_ns / SECOND_NS).text, snapshot->label,
                reasons                             ? text
                : breaks_lock(session, snapshot)    ? "named; locked, but lost"
                : session->arguments.operands.count ? "named"
                                                    : "no rule keeps it",
                remark_on(plan, index));
    const struct json_field fields[] = {
        {"snapshot", json_from_raw(snapshot->label)},
        {"time", json_string(time_format_rfc3339(snapshot->time_ns / SECOND_NS, 0).text)},
        {"action", json_string(reasons ? "keep" : "forget")},
        {"reasons", names},
    };
    output_json_item(&session->output, json_from_fields(fields, COUNT_OF(fields)));
}

/* Sets a result for each snapshot of the plan. Those that stay get OK. */
static status delete_all(struct session *session, const struct forget_plan *plan, status *results)
{
    const struct snapshot_list *list = &plan->list;
    struct snapshot_list going = {0};
    struct error failure = {0};
    for (size_t i = 0; i < list->count; i++) {
        results[i] = plan->reasons[i] ? OK : ERR_CANCELLED;
        if (plan->reasons[i] || failure.code != OK)
            continue;
        if (breaks_lock(session, &list->items[i]))
            error_keep(&failure, results[i] = delete_lost(session->store, &list->items[i], false));
        else
            error_keep(&failure, ARRAY_PUSH(&going, list->items[i]));
    }
    status *own = calloc(going.count + 1, sizeof *own);
    if (!own)
        error_keep(&failure, error_memory());
    if (own && failure.code == OK) {
        error_keep(&failure, snapshots_forget(session->store, &going, own));
        for (size_t i = 0, next = 0; i < list->count; i++)
            if (results[i] == ERR_CANCELLED)
                results[i] = own[next++];
    }
    free(own);
    free(going.items);
    return error_raise(&failure);
}

static status carry_out(struct session *session, const struct forget_plan *plan)
{
    bool is_dry = arguments_flag(&session->arguments, "dry-run");
    size_t count = 0;
    const char *failed = NULL;
    struct error failure = {0};
    status *results = calloc(plan->list.count + 1, sizeof *results);
    if (!results)
        return error_memory();
    error_keep(&failure, is_dry ? OK : delete_all(session, plan, results));
    output_json_list_key(&session->output, "snapshots");
    for (size_t i = 0; i < plan->list.count; i++) {
        if (!failed && results[i] != OK && results[i] != ERR_CANCELLED)
            failed = plan->list.items[i].label;
        count += !plan->reasons[i];
        if (results[i] == OK)
            print_verdict(session, plan, i);
    }
    free(results);
    if (error_raise(&failure) != OK)
        return error_wrap(failure.code, "cannot forget %s", failed ? failed : "the snapshots");
    output_json_end_object(&session->output, JSON_OBJECT({"forgotten", json_count(count)},
                                                         {"dry_run", json_boolean(is_dry)}));
    output_line(&session->output, "%s %zu snapshot%s.%s", is_dry ? "Would forget" : "Forgot", count,
                plural(count), count && !is_dry ? " 'sherd gc' frees the space." : "");
    return OK;
}

static status run_forget(struct session *session)
{
    struct retention_rule rule = {0};
    struct forget_plan plan = {0};
    const char *name = arguments_text(&session->arguments, "name");
    bool by_rule;
    TRY(read_rule(session, &rule, &by_rule));
    if (name && snapshot_check_name(name) != OK)
        return session_misuse(session);
    TRY(session_open_store(session));
    status code = judge(session, &rule, by_rule, &plan);
    if (code == OK)
        code = carry_out(session, &plan);
    forget_plan_free(&plan);
    return code;
}

#define KEEP_OPTION(kind, text)                                                                    \
    {                                                                                              \
        .name = "keep-" kind, .value = "N", .max = 1000000, .help = text                           \
    }

static const struct option forget_options[] = {
    {.name = "name", .value = "NAME", .help = "apply the rule to this series (default: to each)"},
    KEEP_OPTION("last", "keep the N newest"),
    KEEP_OPTION("hourly", "keep the newest of each of the last N hours that have one"),
    KEEP_OPTION("daily", "the same for days"),
    KEEP_OPTION("weekly", "the same for weeks"),
    KEEP_OPTION("monthly", "the same for months"),
    KEEP_OPTION("yearly", "the same for years"),
    {.name = "keep-within", .value = "TIME", .help = "keep all from this long before the newest"},
    {.name = "all", .help = "keep nothing of the series but what is locked"},
    {.name = "dry-run", .help = "only show why each snapshot would stay or go"},
    {0},
};

const struct command command_forget = {
    .name = "forget",
    .operands = "[SNAPSHOT...]",
    .summary = "delete snapshots, by name or by rule",
    .details = "Deletes the snapshots named, or those that no --keep option keeps. This cannot be "
               "undone. 'sherd gc' then frees the space; a cluster does that by itself.\n\n"
               "A rule also keeps the last snapshot that was made, and what is locked or dated in "
               "the future. A snapshot that is partial, "
               "empty, damaged or only at another site never takes the place of a better one.\n\n"
               "A locked snapshot can be forgotten only by name, and only if it has lost data "
               "while no disk is away.",
    .options = forget_options,
    .run = run_forget,
};

static status run_retain(struct session *session)
{
    struct snapshot snapshot;
    int64_t until_seconds;
    TRY(saving_read_lock(session, arguments_operand(&session->arguments, 1), &until_seconds));
    TRY(session_open_store(session));
    TRY(snapshot_resolve(session->store, arguments_operand(&session->arguments, 0), &snapshot));
    status code = snapshot_retain(session->store, &snapshot, until_seconds);
    if (code != OK)
        return error_wrap(code, "cannot lock %s", snapshot.label);
    output_json_end_object(
        &session->output,
        JSON_OBJECT({"snapshot", json_from_raw(snapshot.label)},
                    {"retained_until", json_string(time_format_rfc3339(until_seconds, 0).text)}));
    output_line(&session->output, "Locked %s until %s.", snapshot.label,
                time_format_local(until_seconds).text);
    return OK;
}

const struct command command_retain = {
    .name = "retain",
    .operands = "SNAPSHOT TIME",
    .summary = "lock a snapshot against deletion",
    .details = "Until TIME, a date or a duration from now, nobody can forget the snapshot, an "
               "admin included, unless it has lost data for good. A lock is only ever extended.",
    .run = run_retain,
};
