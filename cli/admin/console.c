/* `sherd console` runs the console driver, which serves a status page and metrics, in the
 * foreground. */
#include "cli/admin/hosting.h"
#include "cli/frame/session.h"
#include "client/admin.h"

enum {
    /* The page should soon say that the store is away, and why. */
    PATIENCE_SECONDS = 10
};

/* The driver has options of the same names. */
static const struct option options[] = {
    {.name = "listen", .value = "ADDRESS", .help = "IP:PORT (default: 127.0.0.1:7402)"},
    {.name = "token-file",
     .value = "FILE",
     .help = "ask every caller for the token in this file; needed beyond loopback"},
    {.name = "names",
     .value = "NAMES",
     .help = "the host names by which it is called, with commas between"},
    {.name = "refresh", .value = "TIME", .help = "how often to ask the store (default: 5s)"},
    {0},
};

static void show(void *terminal, enum log_level level, const char *message)
{
    if (level >= LOG_INFO)
        terminal_message(terminal, "%s", message);
}

static status run_console(struct session *session)
{
    if (session->output.is_json)
        return usage_error(session, "console takes no --json; 'sherd status --json' does");
    TRY(session_open_store(session));
    if (!arguments_text(&session->arguments, "patience"))
        admin_set_patience(session->store, PATIENCE_SECONDS);
    sherd_host *host;
    status code = hosting_begin(session, "console", (struct log){show, &session->terminal}, &host);
    if (code != OK)
        return code == ERR_INVALID ? session_misuse(session) : code;
    hosting_wait();
    admin_set_patience(session->store, 0);
    return driver_unload(host);
}

const struct command command_console = {
    .name = "console",
    .summary = "serve a status page, and metrics for Prometheus",
    .details =
        "Serves a read-only page of the store's health, disks, savings and series, until "
        "Ctrl-C. /metrics is for Prometheus, and /health answers 200 only while the store is "
        "healthy.\n\n"
        "On a cluster it needs a read key. It speaks plain HTTP.",
    .options = options,
    .run = run_console,
};
