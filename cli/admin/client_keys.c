/* `sherd key add`, `list` and `revoke` manage the keys of a cluster's clients. */
#include "base/text/units.h"
#include "cli/admin/key_issue.h"
#include "client/admin.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KEY_ROW "%-8s %-6s %-20s %-*s  %s%s"

static status open_cluster(struct session *session)
{
    TRY(session_locate_store(session));
    if (!session->is_cluster)
        return error_new(ERR_REFUSED,
                         "client keys are for a cluster, and %s is a local store, which opens "
                         "with its passphrase",
                         session->location);
    return session_open_store(session);
}

/* ---- key add ---- */

static status read_grant(struct session *session, struct grant *grant)
{
    const struct arguments *arguments = &session->arguments;
    const char *wanted = arguments_text(arguments, "role");
    for (enum role role = ROLE_WRITE; role <= ROLE_SITE; role++) {
        if (strcmp(wanted, role_name(role)) == 0)
            return grant_describe(grant, arguments_operand(arguments, 0), role,
                                  arguments_text(arguments, "prefix"));
    }
    return error_new(ERR_INVALID, "--role is write, read, site or admin, not '%s'", wanted);
}

static status read_limits(struct session *session, struct grant *grant)
{
    grant->least_redundancy = arguments_number(&session->arguments, "min-redundancy");
    TRY(session_read_duration(session, "max-lock", &grant->longest_lock_seconds));
    if (arguments_flag(&session->arguments, "max-lock") && grant->longest_lock_seconds == 0)
        return error_new(ERR_INVALID, "--max-lock is at least 1s");
    return grant_check(grant);
}

static status admit(void *store, const struct grant *grant)
{
    return admin_add_key(store, grant);
}

static status run_key_add(struct session *session)
{
    struct grant grant;
    if (read_grant(session, &grant) != OK || read_limits(session, &grant) != OK)
        return session_misuse(session);
    TRY(open_cluster(session));
    const char *path = arguments_text(&session->arguments, "out");
    const struct key_issuer issuer = {admin_proxy_key(session->store), admit, session->store};
    TRY(key_issue(&issuer, &grant, path));
    key_print_issued(session, &grant, path);
    return OK;
}

static const struct option add_options[] = {
    {.name = "role", .value = "write|read|site|admin", .required = true, .help = "what it may do"},
    {.name = "prefix", .value = "P", .help = "limit it to the series whose names start with this"},
    {.name = "min-redundancy",
     .value = "M",
     .min = 1,
     .max = MAX_WIDTH - 1,
     .help = "let a write key go down to this (default: the store's)"},
    {.name = "max-lock", .value = "TIME", .help = "let a write key lock this long (default: 400d)"},
    {.name = "out", .value = "FILE", .required = true, .help = "the new file to keep it in"},
    {0},
};

const struct command command_key_add = {
    .name = "key add",
    .operands = "NAME",
    .summary = "make a key for a client of a cluster",
    .details = "Makes a key, and admits it to the cluster. A write key adds backups and cannot "
               "read them; a read key only reads; an admin key may do everything. The secret half "
               "goes to FILE and nowhere else.",
    .options = add_options,
    .run = run_key_add,
};

/* ---- key list ---- */

static const char *state_of(const struct grant *grant)
{
    return grant->revoked ? "revoked" : "active";
}

/* The limits that an admin has chosen, if any. */
static void describe_limits(const struct grant *grant, char *text, size_t capacity)
{
    int used = snprintf(text, capacity, "%s%s", grant->longest_lock_seconds ? "  max-lock " : "",
                        grant->longest_lock_seconds
                            ? period_format((uint64_t)grant->longest_lock_seconds).text
                            : "");
    if (grant->least_redundancy)
        (void)snprintf(text + used, capacity - (size_t)used, "  min-redundancy %u",
                       grant->least_redundancy);
}

static void print_keys(struct output *output, const struct grants *grants)
{
    int width = (int)strlen("NAME");
    for (size_t i = 0; i < grants->count; i++)
        width = MAX(width, (int)strlen(grants->items[i].name));
    output_line(output, KEY_ROW, "STATE", "ROLE", "ADDED", width, "NAME", "PREFIX", "");
    for (size_t i = 0; i < grants->count; i++) {
        const struct grant *grant = &grants->items[i];
        char limits[2 * sizeof(struct short_text)];
        describe_limits(grant, limits, sizeof limits);
        output_line(output, KEY_ROW, state_of(grant), role_name(grant->role),
                    time_format_local(grant->added_ns / SECOND_NS).text, width, grant->name,
                    *grant->prefix ? grant->prefix : "-", limits);
        const struct json_field fields[] = {
            {"name", json_from_raw(grant->name)},
            {"role", json_string(role_name(grant->role))},
            {"prefix", json_from_raw(grant->prefix)},
            {"added", json_string(time_format_rfc3339(grant->added_ns / SECOND_NS, 0).text)},
            {"state", json_string(state_of(grant))},
            {"min_redundancy",
             grant->least_redundancy ? json_count(grant->least_redundancy) : json_null()},
            {"max_lock_seconds", json_count((uint64_t)grant_longest_lock(grant))},
        };
        output_json_item(output, json_from_fields(fields, COUNT_OF(fields)));
    }
    output_json_end_list(output);
}

static status run_key_list(struct session *session)
{
    TRY(open_cluster(session));
    struct grants grants = {0};
    status code = admin_list_keys(session->store, &grants);
    if (code == OK)
        print_keys(&session->output, &grants);
    free(grants.items);
    return code;
}

const struct command command_key_list = {
    .name = "key list",
    .only_prints = true,
    .summary = "list a cluster's keys",
    .details = "Lists the keys of a cluster's clients in the order added, revoked ones too.",
    .run = run_key_list,
};

/* ---- key revoke ---- */

static status run_key_revoke(struct session *session)
{
    const char *name = arguments_operand(&session->arguments, 0);
    TRY(open_cluster(session));
    TRY(admin_revoke_key(session->store, name));
    output_json_end_object(&session->output, JSON_OBJECT({"name", json_from_raw(name)},
                                                         {"state", json_string("revoked")}));
    output_line(&session->output, "Revoked the key %s.", name);
    return OK;
}

const struct command command_key_revoke = {
    .name = "key revoke",
    .operands = "NAME",
    .summary = "end a key for good",
    .details = "Ends a key for good, for commands that are using it now too. The snapshots that it "
               "made stay, and its name may be given to a new key.",
    .run = run_key_revoke,
};
