/* `sherd put` saves one stream as a snapshot. The stream is a file, standard input or the output of
 * a command. */
#include "cli/data/saving.h"
#include "cli/frame/child.h"
#include "cli/frame/progress.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static status put(struct session *session, struct put_options *options)
{
    options->observer = progress_start(session, isatty(options->fd) ? NULL : "Saving");
    struct backup_result result;
    TRY(snapshot_put(session->store, options, &result));
    saving_print_result(session, &result, json_object());
    return OK;
}

struct feeder {
    struct child child;
    const char *name;
};

static status confirm_feeder(void *context)
{
    struct feeder *feeder = context;
    status code = child_wait(&feeder->child);
    return code == OK ? OK
                      : error_wrap(code, "no snapshot was made, since %s failed", feeder->name);
}

static status put_from_command(struct session *session, struct put_options *options)
{
    const struct arguments *arguments = &session->arguments;
    if (arguments->before_dashes != 1 || arguments->operands.count < 2)
        return usage_error(session, "-- goes between NAME and a command");
    TRY(saving_begin(session, options->name, &options->redundancy, &options->retain_until,
                     &options->time_ns));

    /* The series' name is not copied, which leaves room for the NULL that ends the list. */
    const char **words = calloc(arguments->operands.count, sizeof *words);
    if (!words)
        return error_memory();
    memcpy(words, arguments->operands.items + 1, (arguments->operands.count - 1) * sizeof *words);
    struct feeder feeder = {.name = words[0]};
    status code = child_start(&feeder.child, words, true);
    free(words);
    TRY(code);

    options->fd = feeder.child.output_fd;
    options->confirm = confirm_feeder;
    options->confirm_context = &feeder;
    code = put(session, options);
    child_abandon(&feeder.child);
    return code;
}

static status put_from_fd(struct session *session, struct put_options *options, const char *name)
{
    struct stat input, secret;
    if (fstat(options->fd, &input) != 0)
        return error_errno(errno, "cannot read %s", name);
    if (S_ISDIR(input.st_mode))
        return error_new(ERR_INVALID, "%s is a folder; save it with 'sherd backup'", name);
    /* Reading the passphrase would eat the data, and leave an empty snapshot. */
    const char *secret_path = arguments_text(&session->arguments, "passphrase-file");
    if (secret_path && !S_ISREG(input.st_mode) && stat(secret_path, &secret) == 0 &&
        secret.st_dev == input.st_dev && secret.st_ino == input.st_ino)
        return usage_error(session, "%s cannot give both the passphrase and the data", name);

    TRY(saving_begin(session, options->name, &options->redundancy, &options->retain_until,
                     &options->time_ns));
    if (isatty(options->fd))
        terminal_message(&session->terminal, "reading from the terminal; end with Ctrl-D");
    return put(session, options);
}

static status run_put(struct session *session)
{
    const struct arguments *arguments = &session->arguments;
    char cache_folder[PATH_MAX];
    struct put_options options = {
        .env = &session->env,
        .name = arguments_operand(arguments, 0),
        .compression = saving_compression(session),
        .cache_folder = saving_cache_folder(cache_folder),
        .fd = STDIN_FILENO,
        .allow_empty = arguments_flag(arguments, "allow-empty"),
    };
    if (arguments->has_dashes)
        return put_from_command(session, &options);
    if (arguments->operands.count > 2)
        return usage_error(session, "put takes one file, or a command after --");
    const char *path = arguments_operand(arguments, 1);
    if (!path || strcmp(path, "-") == 0)
        return put_from_fd(session, &options, "standard input");

    options.fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (options.fd < 0)
        return error_errno(errno, "cannot open %s", path);
    char absolute[PATH_MAX];
    options.path = realpath(path, absolute);
    status code = put_from_fd(session, &options, path);
    (void)close(options.fd);
    return code;
}

static const struct option put_options[] = {
    REDUNDANCY_OPTION, RETAIN_OPTION, COMPRESSION_OPTION, TIME_OPTION, ALLOW_EMPTY_OPTION, {0}};

const struct command command_put = {
    .name = "put",
    .operands = "NAME [FILE | -- COMMAND...]",
    .paths = {PATH_NONE, PATH_FILE},
    .takes_command = true,
    .summary = "save a stream as a snapshot",
    .details = "Saves a file, a command's output or standard input as a snapshot in the series "
               "NAME.\n\n"
               "If COMMAND fails, no snapshot is made. Prefer that form to a pipe, where Sherd "
               "cannot tell a failure from the end of the data:\n\n"
               "  sherd put db -- pg_dump shop",
    .options = put_options,
    .run = run_put,
};
