#include "cli/admin/hosting.h"

#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Signal handlers and the driver's threads reach this until the process ends. */
static sem_t end_wanted;

static void want_end(void *context)
{
    (void)context;
    (void)sem_post(&end_wanted);
}

static void on_signal(int number)
{
    (void)number;
    want_end(NULL);
}

struct driver_options ARRAY_OF(char *);

/* `value` is NULL for a flag. */
static status add_option(struct driver_options *options, const char *name, const char *value)
{
    TRY(ARRAY_RESERVE(options, 1));
    if (asprintf(&options->items[options->count], "%s=%s", name, value ? value : "") < 0)
        return error_memory();
    options->count++;
    return OK;
}

static status list_options(const struct arguments *arguments, struct driver_options *out)
{
    if (arguments->operands.count)
        TRY(add_option(out, "dir", arguments_operand(arguments, 0)));
    for (const struct option *option = arguments->command->options; option->name; option++)
        if (arguments_flag(arguments, option->name) && strcmp(option->name, "foreground") != 0)
            TRY(add_option(out, option->name, arguments_text(arguments, option->name)));
    return OK;
}

status hosting_begin(struct session *session, const char *name, struct log log, sherd_host **host)
{
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART};
    (void)sem_init(&end_wanted, 0, 0);
    (void)sigaction(SIGINT, &action, NULL);
    (void)sigaction(SIGTERM, &action, NULL);
    (void)sigaction(SIGHUP, &action, NULL);
    struct driver_options options = {0};
    status code = list_options(&session->arguments, &options);
    const struct driver_settings settings = {.name = name,
                                             .options = options.items,
                                             .option_count = options.count,
                                             .store = session->store,
                                             .log = log,
                                             .ended = want_end};
    if (code == OK)
        code = driver_load(&settings, host);
    for (size_t i = 0; i < options.count; i++)
        free(options.items[i]);
    free(options.items);
    return code;
}

void hosting_wait(void)
{
    while (sem_wait(&end_wanted) != 0)
        continue;
}
