#include "cli/frame/session.h"

#include "base/process/process.h"
#include "base/text/text.h"
#include "base/text/units.h"
#include "cli/frame/complete.h"
#include "cli/frame/help.h"
#include "cli/frame/manual.h"
#include "client/admin.h"
#include "sites/remote_read.h"
#include "snapshot/os/commit_socket.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

status session_misuse(struct session *session)
{
    session->exit_code = EXIT_USAGE;
    return ERR_INVALID;
}

void session_raise_exit(struct session *session, enum exit_code code)
{
    session->exit_code = MAX(session->exit_code, code);
}

status session_read_duration(struct session *session, const char *option, int64_t *seconds)
{
    const char *text = arguments_text(&session->arguments, option);
    if (text && duration_parse(text, seconds) != OK)
        return usage_error(session, "--%s: %s", option, error_message());
    return OK;
}

status session_read_size(struct session *session, const char *option, unsigned least_kib,
                         uint64_t *bytes)
{
    const char *text = arguments_text(&session->arguments, option);
    if (text && size_parse(text, bytes) != OK)
        return usage_error(session, "--%s: %s", option, error_message());
    if (text && *bytes < least_kib * KIB)
        return usage_error(session, "--%s is at least %uK", option, least_kib);
    return OK;
}

status session_locate_store(struct session *session)
{
    const char *given = arguments_text(&session->arguments, "store");
    session->location = given ? given : getenv("SHERD_STORE");
    if (!session->location || !*session->location)
        return usage_error(session, "no store is named: give --store or set SHERD_STORE");
    if (user_path_resolve(PATH_STORE, &session->location, session->expanded_location) != OK)
        return usage_error(session, "SHERD_STORE: %s", error_message());
    session->is_cluster = location_is_cluster(session->location);
    return OK;
}

status session_give_passphrase(void *context, char *passphrase, size_t capacity, size_t *size)
{
    struct session *session = context;
    if (session->passphrase.size == 0)
        TRY(passphrase_read(&session->passphrase_input, &session->arguments, &session->passphrase));
    if (session->passphrase.size > capacity)
        return error_new(ERR_INVALID, "a passphrase has at most %zu bytes", capacity);
    memcpy(passphrase, session->passphrase.data, session->passphrase.size);
    *size = session->passphrase.size;
    return OK;
}

static sherd_status give_passphrase(void *session, char *passphrase, size_t capacity, size_t *size)
{
    return session_give_passphrase(session, passphrase, capacity, size);
}

static void show_notice(void *terminal, const char *message)
{
    terminal_message(terminal, "%s", message);
}

static void show_warning(void *terminal, enum log_level level, const char *message)
{
    if (level >= LOG_WARNING)
        show_notice(terminal, message);
}

static status choose_options(struct session *session, bool is_cluster, sherd_options *options)
{
    sherd_options_set_passphrase(options, give_passphrase, session);
    sherd_options_set_notice(options, show_notice, &session->terminal);

    if (arguments_flag(&session->arguments, "patience"))
        sherd_options_set_patience(options, (unsigned)MIN(session->patience_seconds, INT32_MAX));
    /* That no proxy answers is what a monitor wants to hear, and soon. */
    else if (session->arguments.command == &command_status)
        admin_options_need_prompt_answer(options);

    if (!is_cluster)
        return OK;
    const char *given = arguments_text(&session->arguments, "key-file");
    const char *key_file = given ? given : getenv("SHERD_KEY_FILE");
    if (!key_file || !*key_file)
        return error_new(ERR_REFUSED,
                         "a cluster needs a key: give --key-file or set SHERD_KEY_FILE");
    sherd_options_set_key_file(options, key_file);
    return OK;
}

status session_open_other(struct session *session, const char *location, sherd_store **store)
{
    sherd_options *options = sherd_options_new();
    if (!options)
        return error_memory();
    status code = choose_options(session, location_is_cluster(location), options);
    if (code == OK)
        code = sherd_open(location, options, store);
    sherd_options_free(options);
    return code;
}

static status open_store(struct session *session, bool keeps_passphrase)
{
    if (session->store)
        return OK;
    TRY(session_locate_store(session));
    status code = session_open_other(session, session->location, &session->store);
    if (!keeps_passphrase)
        text_wipe(&session->passphrase);
    /* The status of a store in trouble must not wait for a mount that is stuck on it. */
    if (code == OK && session->arguments.command != &command_status &&
        commit_socket_request(session->store) != OK)
        terminal_message(&session->terminal, "%s", error_message());
    return code;
}

status session_open_store(struct session *session)
{
    return open_store(session, false);
}

status session_read_report(struct session *session)
{
    message_free(session->report);
    return admin_status(session->store, &session->report);
}

/* Sites are opened on any thread, so the user is never prompted. They get the passphrase that is
 * known already, or none. */
struct passphrase_source session_site_passphrase(struct session *session)
{
    return (struct passphrase_source){session->passphrase.size ? session_give_passphrase : NULL,
                                      session};
}

status session_open_with_sites(struct session *session)
{
    TRY(open_store(session, true));
    return session->remote_reader
               ? OK
               : remote_reader_attach(session->store, session_site_passphrase(session),
                                      &session->remote_reader);
}

status session_check_holders(struct session *session)
{
    return session->remote_reader && *session->subject.id
               ? route_table_check_holders(remote_reader_route_table(session->remote_reader),
                                           &session->subject)
               : OK;
}

status session_find_snapshot(struct session *session, const char *spec, struct snapshot *snapshot)
{
    TRY(session_open_with_sites(session));
    TRY(snapshot_resolve(session->store, spec, snapshot));
    session->subject = *snapshot;
    size_t used = strlen(session->reading);
    (void)snprintf(session->reading + used, sizeof session->reading - used, "%s%s",
                   used ? " or " : "", snapshot->label);
    return OK;
}

static status run_command(struct session *session, const struct command *command)
{
    session->output.is_json = arguments_flag(&session->arguments, "json");
    session->may_change = !command->only_prints;
    process_end_with_reader(command->only_prints);
    return command->run(session);
}

static status dispatch(struct session *session, const char *const *words)
{
    struct arguments *arguments = &session->arguments;
    if (words[0] && strcmp(words[0], "--complete") == 0) {
        complete_print(&session->output, words + 1);
        return OK;
    }
    if (words[0] && strcmp(words[0], "--manual") == 0) {
        manual_print(&session->output);
        return OK;
    }
    TRY(passphrase_input_init(&session->passphrase_input, "SHERD_PASSPHRASE", "passphrase-file",
                              "passphrase-command"));
    TRY(passphrase_input_init(&session->new_passphrase_input, "SHERD_NEW_PASSPHRASE",
                              "new-passphrase-file", "new-passphrase-command"));
    status code = arguments_parse(arguments, words);
    if (code != OK)
        return code == ERR_INVALID ? session_misuse(session) : code;
    if (passphrase_input_options(&session->passphrase_input, arguments) > 1)
        return usage_error(session, "give --passphrase-file or --passphrase-command, not both");
    TRY(session_read_duration(session, "patience", &session->patience_seconds));
    if (arguments_flag(arguments, "patience"))
        session->env.patience_ns = MAX(MIN(session->patience_seconds, INT32_MAX) * SECOND_NS, 1);

    if (arguments_flag(arguments, "version"))
        output_line(&session->output, "sherd %s", SHERD_VERSION);
    else if (!arguments->command)
        help_overview(&session->output, arguments->group);
    else if (arguments_flag(arguments, "help"))
        help_command(&session->output, arguments->command);
    else
        return run_command(session, arguments->command);
    return OK;
}

/* Work that was done stays done, so a report that cannot be written does not make it a failure. */
static status close_output(struct session *session, bool has_failed)
{
    status code = output_close(&session->output);
    if (code == OK || has_failed || !session->may_change)
        return code;
    if (!session->output.has_no_reader) {
        terminal_message(&session->terminal, "done, but the report is lost: %s", error_message());
        session_raise_exit(session, EXIT_INCOMPLETE);
    }
    return OK;
}

static void report_failure(struct session *session, const struct error *failure)
{
    if (session->exit_code == EXIT_USAGE) {
        const struct arguments *arguments = &session->arguments;
        const char *topic = arguments->command ? arguments->command->name : arguments->group;
        terminal_message(&session->terminal, "%s; see 'sherd %s%s--help'", failure->message,
                         topic ? topic : "", topic ? " " : "");
        return;
    }
    terminal_message(&session->terminal, "%s", failure->message);
    session->exit_code =
        failure->code == ERR_CORRUPT && *session->reading ? EXIT_LOST : EXIT_FAILED;
}

enum exit_code session_run(const char *const *words)
{
    struct session session = {.env = *env_system()};
    terminal_init(&session.terminal);
    /* Until a command runs, there is only help to print. */
    process_end_with_reader(true);
    session.env.log = (struct log){show_warning, &session.terminal};

    struct error failure = {0};
    error_keep(&failure, dispatch(&session, words));
    if (failure.code == ERR_CORRUPT && session_check_holders(&session) != OK) {
        failure.code = OK;
        error_keep(&failure, error_wrap(ERR_UNAVAILABLE, "unavailable"));
    }
    terminal_end_bar(&session.terminal);
    remote_reader_detach(session.remote_reader);
    /* The store goes first: whoever reads our output may be waiting for it. */
    sherd_close(session.store);
    error_keep(&failure, close_output(&session, failure.code != OK));
    process_end_with_reader(false);
    if (failure.code != OK)
        report_failure(&session, &failure);

    message_free(session.report);
    text_wipe(&session.passphrase);
    passphrase_input_free(&session.passphrase_input);
    passphrase_input_free(&session.new_passphrase_input);
    arguments_free(&session.arguments);
    return session.exit_code;
}
