#include "base/process/daemon.h"

#include "base/process/logfmt.h"
#include "base/process/process.h"
#include "base/text/escape.h"
#include "base/text/text.h"
#include "base/text/user_path.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#define RETRY_NS (200 * MILLISECOND_NS)
#define REMINDER_NS (10 * SECOND_NS)
#define TRIM_SECONDS 5

enum {
    EXIT_DONE = 0,
    EXIT_FAILED = 1,
    EXIT_USAGE = 2
};

/* ---- The command line ---- */

struct invocation {
    const char *config;
    char expanded_config[PATH_MAX];
    bool check, help, version;
};

static status take_config(struct invocation *invocation, const char *path)
{
    if (!path || !*path || strncmp(path, "--", 2) == 0)
        return error_new(ERR_INVALID, "--config needs a value: FILE");
    if (invocation->config)
        return error_new(ERR_INVALID, "--config is given twice");
    invocation->config = path;
    return user_path_resolve(PATH_FILE, &invocation->config, invocation->expanded_config);
}

static status parse_words(char **words, struct invocation *invocation)
{
    for (const char *word; (word = *words++);) {
        if (strcmp(word, "--config") == 0)
            TRY(take_config(invocation, *words++));
        else if (strncmp(word, "--config=", strlen("--config=")) == 0)
            TRY(take_config(invocation, word + strlen("--config=")));
        else if (strcmp(word, "--check") == 0)
            invocation->check = true;
        else if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0)
            invocation->help = true;
        else if (strcmp(word, "--version") == 0)
            invocation->version = true;
        else if (*word == '-')
            return error_new(ERR_INVALID, "there is no option %.*s", (int)strcspn(word, "="), word);
        else
            return error_new(ERR_INVALID, "'%s' needs --config before it", word);
    }
    if (!invocation->config && !invocation->help && !invocation->version)
        return error_new(ERR_INVALID, "--config FILE is missing");
    return OK;
}

static void print_help(const struct daemon *daemon)
{
    (void)printf("usage: %s --config FILE [--check]\n\n%s\n\n"
                 "It stays in the foreground, logs to standard error, and stops on SIGTERM or\n"
                 "SIGINT.\n\n"
                 "Options:\n"
                 "  --config FILE   its INI file\n"
                 "  --check         name the first mistake in that file, and start nothing\n"
                 "  --help          show this help\n"
                 "  --version       show the version\n",
                 daemon->program, daemon->summary);
}

/* Prints the error as a plain message, since a person at a terminal reads it and not a log
 * collector. */
static int complain(const struct daemon *daemon, int exit_code)
{
    SCOPED_BUFFER text = {0};
    escape_for_terminal(&text, text_slice(error_message()));
    buffer_put_u8(&text, 0);
    (void)fprintf(stderr, "%s: %s\n", daemon->program,
                  text.failed ? "out of memory" : (const char *)text.data);
    return exit_code;
}

static int finish_output(const struct daemon *daemon)
{
    if (fflush(stdout) == 0 && !ferror(stdout))
        return EXIT_DONE;
    (void)error_errno(errno, "cannot write to standard output");
    return complain(daemon, EXIT_FAILED);
}

/* ---- Serving ---- */

/* ERR_CANCELLED if it is told to stop first. */
static status start_patiently(struct daemon *daemon, const struct env *env, const sigset_t *stops)
{
    int64_t remind_ns = 0;
    for (;;) {
        status code = daemon->start(daemon, env);
        if (code != ERR_UNAVAILABLE)
            return code;
        if (env_now_ns(env) >= remind_ns) {
            env_log(env, LOG_WARNING, "waiting to start: %s", error_message());
            (void)sd_notify(0, "STATUS=waiting to start; the log says for what");
            remind_ns = env_now_ns(env) + REMINDER_NS;
        }
        if (sigtimedwait(stops, NULL, &(struct timespec){.tv_nsec = RETRY_NS}) > 0)
            return ERR_CANCELLED;
    }
}

static status serve(struct daemon *daemon, const struct env *env)
{
    /* Every thread inherits the mask, so these signals wait until this one asks for them. */
    sigset_t stops;
    (void)sigemptyset(&stops);
    (void)sigaddset(&stops, SIGTERM);
    (void)sigaddset(&stops, SIGINT);
    (void)pthread_sigmask(SIG_BLOCK, &stops, NULL);

    env_log(env, LOG_INFO, "starting version %s", SHERD_VERSION);
    status code = start_patiently(daemon, env, &stops);
    if (code != OK)
        return code == ERR_CANCELLED ? OK : code;
    (void)sd_notify(0, "READY=1\nSTATUS=serving");
    while (sigtimedwait(&stops, NULL, &(struct timespec){.tv_sec = TRIM_SECONDS}) < 0)
        process_return_memory();
    (void)sd_notify(0, "STOPPING=1");
    env_log(env, LOG_INFO, "stopping");
    return OK;
}

static int run(struct daemon *daemon, const char *config)
{
    struct logfmt log = {daemon->program, LOG_INFO};
    struct env env = *env_system();
    env.log = (struct log){logfmt_write, &log};

    const struct ini *ini;
    status code = daemon->load(daemon, config, &ini);
    const char *level = code == OK ? ini_text(ini, "log", "level") : NULL;
    if (level)
        code = log_level_parse(level, &log.least);
    if (code == OK)
        code = serve(daemon, &env);
    struct error failure = {0};
    error_keep(&failure, code);
    daemon->stop(daemon);
    if (code != OK) {
        env_log(&env, LOG_ERROR, "%s", failure.message);
        return EXIT_FAILED;
    }
    env_log(&env, LOG_INFO, "stopped");
    return EXIT_DONE;
}

static int check(struct daemon *daemon, const char *config)
{
    const struct ini *ini;
    status code = daemon->load(daemon, config, &ini);
    daemon->stop(daemon);
    if (code != OK)
        return complain(daemon, EXIT_FAILED);
    (void)puts("The configuration is valid.");
    return finish_output(daemon);
}

int daemon_main(struct daemon *daemon, int argc, char **argv)
{
    if (argc < 1 || !process_prepare())
        return EXIT_FAILED;
    struct invocation invocation = {0};
    if (parse_words(argv + 1, &invocation) != OK) {
        error_set("%s; see '%s --help'", error_message(), daemon->program);
        return complain(daemon, EXIT_USAGE);
    }
    if (invocation.version)
        (void)printf("%s %s\n", daemon->program, SHERD_VERSION);
    else if (invocation.help)
        print_help(daemon);
    else
        return invocation.check ? check(daemon, invocation.config) : run(daemon, invocation.config);
    return finish_output(daemon);
}
