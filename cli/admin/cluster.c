/* `sherd cluster up`, `add`, `start` and `down` run a trial cluster on this machine's loopback
 * address. */
#include "base/process/file_owner.h"
#include "base/text/escape.h"
#include "base/text/text.h"
#include "cli/admin/setup.h"
#include "cli/admin/store_options.h"
#include "cli/trial/trial_launch.h"

#include <stdio.h>
#include <unistd.h>

enum {
    TRIAL_SETTLE_SECONDS = 30
};

static const char *const count_options[] = {"etcd-members", "nodes", "proxies"};
static const struct member first_proxy = {MEMBER_PROXY, 1};

static const char *folder_of(const struct session *session)
{
    return arguments_operand(&session->arguments, 0);
}

static status with_launch(struct session *session, status (*run)(struct launch *launch))
{
    struct launch launch = {.session = session};
    status code = run(&launch);
    trial_close(&launch.trial);
    return code;
}

/* For a command that starts daemons, which run as its caller. */
static status with_own_launch(struct session *session, status (*run)(struct launch *launch))
{
    if (trial_exists(folder_of(session)) && owner_is_another(folder_of(session)))
        return error_new(ERR_REFUSED,
                         "%s belongs to another user, who could not use the files of daemons that "
                         "root starts; run this as that user",
                         folder_of(session));
    return with_launch(session, run);
}

static bool has_file(const struct trial *trial, const char *name)
{
    return access(trial_path(trial, name).text, F_OK) == 0;
}

/* ---- cluster up ---- */

static status create_trial(struct session *session, struct trial *trial)
{
    const struct arguments *arguments = &session->arguments;
    unsigned counts[] = {[MEMBER_ETCD] = 1, [MEMBER_NODE] = 4, [MEMBER_PROXY] = 1};
    for (enum member_kind kind = 0; kind < MEMBER_KINDS; kind++) {
        if (arguments_flag(arguments, count_options[kind]))
            counts[kind] = arguments_number(arguments, count_options[kind]);
    }
    if (counts[MEMBER_ETCD] == 2)
        return usage_error(session, "--etcd-members is 1 or 3: of two, neither may fail");
    struct passphrase_input *input = &session->passphrase_input;
    if (passphrase_input_options(input, arguments) > 0 || input->variable_value.size > 0)
        TRY(passphrase_read_new(input, arguments, &session->passphrase));
    return trial_create(folder_of(session), counts, buffer_slice(&session->passphrase), trial);
}

static status reopen_trial(struct session *session, struct trial *trial)
{
    const struct arguments *arguments = &session->arguments;
    TRY(trial_open(folder_of(session), trial));
    for (enum member_kind kind = 0; kind < MEMBER_KINDS; kind++) {
        unsigned wanted = arguments_number(arguments, count_options[kind]);
        if (wanted && wanted != trial->counts[kind])
            terminal_message(&session->terminal, "--%s is not used: the cluster exists, with %u",
                             count_options[kind], trial->counts[kind]);
    }
    static const struct option fixed[] = {STORE_OPTIONS};
    for (size_t i = 0; i < COUNT_OF(fixed) && has_file(trial, TRIAL_ENV_FILE); i++) {
        if (arguments_flag(arguments, fixed[i].name))
            terminal_message(&session->terminal, "--%s is not used: the store exists",
                             fixed[i].name);
    }
    return OK;
}

/* Each step may be repeated, so an `up` that was cut short is finished by the next. */
static status make_store(struct launch *launch, struct store_settings store)
{
    const struct trial *trial = &launch->trial;
    status code = setup_create(launch->session, member_config(trial, first_proxy).text, store);
    if (code != OK && code != ERR_EXISTS)
        return code;
    for (struct member node = {MEMBER_NODE, 1}; node.number <= trial->counts[MEMBER_NODE];
         node.number++) {
        if (process_of(trial, node).state == PROCESS_ABSENT)
            TRY(setup_enrol(launch->session, member_config(trial, node).text));
    }
    return OK;
}

/* The file gets its name only once the key is in force. An earlier key may hold the name `admin`.
 */
static status make_admin_key(struct launch *launch)
{
    const struct trial *trial = &launch->trial;
    struct trial_path draft = trial_path(trial, TRIAL_KEY_FILE ".new");
    (void)unlink(draft.text);
    status code = ERR_EXISTS;
    for (unsigned number = 1; code == ERR_EXISTS && number <= TRIAL_MAX_MEMBERS; number++) {
        struct grant grant = {.role = ROLE_ADMIN, .name = "admin"};
        if (number > 1)
            (void)snprintf(grant.name, sizeof grant.name, "admin-%u", number);
        code = setup_issue_key(launch->session, member_config(trial, first_proxy).text, &grant,
                               draft.text);
    }
    TRY(code);
    return vfs_system.rename(&vfs_system, draft.text, trial_path(trial, TRIAL_KEY_FILE).text);
}

static status bring_up(struct launch *launch, struct store_settings store)
{
    const struct trial *trial = &launch->trial;
    TRY(launch_start_all(launch, MEMBER_ETCD));
    TRY(launch_await(launch));
    if (!has_file(trial, TRIAL_ENV_FILE))
        TRY(make_store(launch, store));
    TRY(launch_start_all(launch, MEMBER_NODE));
    if (!has_file(trial, TRIAL_KEY_FILE))
        TRY(make_admin_key(launch));
    TRY(launch_start_all(launch, MEMBER_PROXY));
    TRY(trial_write_env(trial));
    return launch_await(launch);
}

static status print_up(struct session *session, const struct trial *trial)
{
    const unsigned *counts = trial->counts;
    struct trial_path env = trial_path(trial, TRIAL_ENV_FILE);
    SCOPED_BUFFER location = {0}, word = {0};
    escape_for_shell(&word, text_slice(env.text));
    buffer_put_u8(&word, 0);
    status code = word.failed ? error_memory() : trial_location(trial, 0, &location);
    if (code == OK) {
        const struct json_field fields[] = {
            {"store", json_from_raw((const char *)location.data)},
            {"key_file", json_from_raw(trial_path(trial, TRIAL_KEY_FILE).text)},
            {"env", json_from_raw(env.text)},
            {"nodes", json_count(counts[MEMBER_NODE])},
            {"proxies", json_count(counts[MEMBER_PROXY])},
            {"etcd_members", json_count(counts[MEMBER_ETCD])},
        };
        output_json_end_object(&session->output, json_from_fields(fields, COUNT_OF(fields)));
        output_line(&session->output,
                    "A cluster of %u node%s serves at %s. To use it:", counts[MEMBER_NODE],
                    plural(counts[MEMBER_NODE]), (const char *)location.data);
        output_line(&session->output, "  . %s", (const char *)word.data);
    }
    return code;
}

static status up(struct launch *launch)
{
    struct session *session = launch->session;
    struct store_settings store;
    TRY(store_options_read(session, &store));
    store.settle_seconds = TRIAL_SETTLE_SECONDS;
    TRY((trial_exists(folder_of(session)) ? reopen_trial : create_trial)(session, &launch->trial));
    /* The engine would warn of each server that is still starting. */
    session->env.log.write = NULL;
    struct error failure = {0};
    error_keep(&failure, bring_up(launch, store));
    if (failure.code == OK)
        return print_up(session, &launch->trial);
    (void)launch_stop(launch, true, &(unsigned){0});
    return error_raise(&failure);
}

static status run_up(struct session *session)
{
    return with_own_launch(session, up);
}

static const struct option up_options[] = {
    {.name = "nodes",
     .value = "N",
     .min = 1,
     .max = TRIAL_MAX_MEMBERS,
     .help = "storage servers, each with one disk (default: 4)"},
    {.name = "proxies", .value = "N", .min = 1, .max = 16, .help = "proxies (default: 1)"},
    {.name = "etcd-members", .value = "1|3", .min = 1, .max = 3, .help = "(default: 1)"},
    STORE_OPTIONS,
    {0},
};

const struct command command_cluster_up = {
    .name = "cluster up",
    .operands = "DIR",
    .paths = {PATH_FOLDER},
    .summary = "run a trial cluster on this machine",
    .details =
        "Starts etcd, storage servers and a proxy on loopback, and returns when they serve. "
        "All their files go in DIR, and DIR/env holds the shell exports for an admin client. "
        "If DIR holds a cluster already, whatever of it is not running is started.\n\n"
        "A new store has a passphrase only if one is given. It is then kept in "
        "DIR/passphrase, for the proxies.",
    .options = up_options,
    .run = run_up,
};

/* ---- cluster add and start ---- */

static status start_one(struct launch *launch, struct member member, const char *verb)
{
    struct session *session = launch->session;
    TRY(launch_start(launch, member));
    TRY(launch_await(launch));
    pid_t pid = process_of(&launch->trial, member).pid;
    output_json_end_object(
        &session->output,
        JSON_OBJECT({"node", json_string(member_name(member).text)}, {"pid", json_integer(pid)}));
    output_line(&session->output, "%s %s, as process %d.", verb, member_name(member).text,
                (int)pid);
    return OK;
}

static status add(struct launch *launch)
{
    struct trial *trial = &launch->trial;
    struct member node;
    TRY(trial_open(folder_of(launch->session), trial));
    TRY(trial_add_node(trial, &node));
    status code = setup_enrol(launch->session, member_config(trial, node).text);
    if (code == ERR_UNAVAILABLE)
        return error_wrap(code, "a node can be added only while the cluster is up");
    TRY(code);
    TRY(trial_save(trial));
    return start_one(launch, node, "Added");
}

static status run_add(struct session *session)
{
    return with_own_launch(session, add);
}

const struct command command_cluster_add = {
    .name = "cluster add",
    .operands = "DIR",
    .paths = {PATH_FOLDER},
    .summary = "add a node to a trial cluster",
    .details = "Enrols and starts one more storage server, and returns when its disk is ok.",
    .run = run_add,
};

static status start(struct launch *launch)
{
    struct session *session = launch->session;
    struct member member;
    TRY(trial_open(folder_of(session), &launch->trial));
    if (trial_find_member(&launch->trial, arguments_operand(&session->arguments, 1), &member) != OK)
        return session_misuse(session);
    return start_one(launch, member, "Running");
}

static status run_start(struct session *session)
{
    return with_own_launch(session, start);
}

const struct command command_cluster_start = {
    .name = "cluster start",
    .operands = "DIR NODE",
    .paths = {PATH_FOLDER},
    .summary = "start one member of a trial cluster again",
    .details = "Starts a member that has ended, or wakes one that is paused, and returns when it "
               "serves. NODE is a name such as node-3, proxy-1 or etcd-2; 3 stands for node-3.",
    .run = run_start,
};

/* ---- cluster down ---- */

static status down(struct launch *launch)
{
    struct session *session = launch->session;
    unsigned stopped;
    TRY(trial_open(folder_of(session), &launch->trial));
    TRY(launch_stop(launch, false, &stopped));
    output_json_end_object(&session->output, JSON_OBJECT({"stopped", json_count(stopped)}));
    output_line(&session->output, "Stopped %u process%s. The data stays in %s.", stopped,
                stopped == 1 ? "" : "es", folder_of(session));
    return OK;
}

static status run_down(struct session *session)
{
    return with_launch(session, down);
}

const struct command command_cluster_down = {
    .name = "cluster down",
    .operands = "DIR",
    .paths = {PATH_FOLDER},
    .summary = "stop a trial cluster",
    .details = "Stops every process of the cluster, and keeps its data. 'sherd cluster up' starts "
               "it again.",
    .run = run_down,
};
