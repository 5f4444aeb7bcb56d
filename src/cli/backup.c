#include "base/text.h"
#include "base/utf8.h"
#include "cli/saving.h"
#include "cli/watch.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_EXCLUDE_FILE_BYTES (16 * MIB)

static status add_exclude_line(struct excludes *excludes, struct slice line)
{
    char *pattern = strndup((const char *)line.data, line.size);
    status code = pattern ? excludes_add(excludes, pattern) : error_memory();
    free(pattern);
    return code;
}

static status add_exclude_file(struct session *session, struct excludes *excludes, const char *path)
{
    struct buffer text = {0};
    status code = text_read_file(path, MAX_EXCLUDE_FILE_BYTES, &text);
    struct cursor rest = cursor_over(buffer_slice(&text));
    struct slice line;
    for (size_t number = 1; code == OK && text_next_line(&rest, &line); number++) {
        line = text_trim(line);
        if (line.size == 0 || line.data[0] == '#')
            continue;
        if (!utf8_is_valid(line))
            terminal_message(&session->terminal,
                             "%s, line %zu, is not UTF-8, and matches only names with the same "
                             "bytes; save the file as UTF-8 unless that is meant",
                             path, number);
        code = add_exclude_line(excludes, line);
        if (code != OK)
            error_prefix("%s, line %zu", path, number);
    }
    buffer_free(&text);
    return code == OK ? OK : error_wrap(code, "--exclude-file");
}

static status add_excludes(struct session *session, struct excludes *excludes)
{
    const struct arguments *arguments = &session->arguments;
    const char *value;
    for (size_t position = 0; (value = arguments_next(arguments, "exclude", &position));) {
        status code = excludes_add(excludes, value);
        if (code != OK)
            return code == ERR_INVALID ? session_misuse(session) : code;
    }
    for (size_t position = 0; (value = arguments_next(arguments, "exclude-file", &position));)
        TRY(add_exclude_file(session, excludes, value));
    return OK;
}

/* The last name of each path, joined by '+'. Different sets of paths should not share a series. */
static void derive_name(const struct arguments *arguments, char name[SNAPSHOT_MAX_NAME_BYTES + 1])
{
    name[0] = '\0';
    for (size_t i = 0; i < arguments->operands.count; i++) {
        char resolved[PATH_MAX];
        const char *path = arguments->operands.items[i];
        const char *last = basename(path);
        if (last[strspn(last, ".")] == '\0' && realpath(path, resolved))
            last = basename(resolved);
        size_t used = strlen(name);
        (void)snprintf(name + used, SNAPSHOT_MAX_NAME_BYTES + 1 - used, "%s%s", i ? "+" : "",
                       *last ? last : "root");
    }
    if (snapshot_check_name(name) == OK)
        return;
    for (char *letter = name; *letter; letter++) {
        if (!isalnum((unsigned char)*letter) && (letter == name || !strchr("+-.", *letter)))
            *letter = '_';
    }
}

static status back_up(struct session *session, const struct excludes *excludes)
{
    const struct arguments *arguments = &session->arguments;
    char name[SNAPSHOT_MAX_NAME_BYTES + 1], cache_folder[PATH_MAX];
    struct backup_options options = {
        .env = env_system(),
        .name = arguments_text(arguments, "name"),
        .paths = arguments->operands.items,
        .path_count = arguments->operands.count,
        .excludes = excludes,
        .one_file_system = arguments_flag(arguments, "one-file-system"),
        .is_default_name = !arguments_text(arguments, "name"),
        .allow_empty = arguments_flag(arguments, "allow-empty"),
        .locality = arguments_flag(arguments, "locality"),
        .cache_folder = saving_cache_folder(cache_folder),
        .compression = saving_compression(session),
    };
    if (!options.name) {
        derive_name(arguments, name);
        options.name = name;
    }
    TRY(saving_begin(session, options.name, &options.redundancy, &options.retain_until,
                     &options.time_ns));
    options.observer = watch_start(session, "Backing up");
    struct backup_result result;
    TRY(snapshot_backup(session->store, &options, &result));
    saving_print_result(session, &result);
    return OK;
}

static status run_backup(struct session *session)
{
    struct excludes *excludes = excludes_new();
    status code = excludes ? add_excludes(session, excludes) : error_memory();
    if (code == OK)
        code = back_up(session, excludes);
    excludes_free(excludes);
    return code;
}

static const struct option backup_options[] = {
    {.name = "name", .value = "NAME", .help = "the series (default: the last name of each path)"},
    REDUNDANCY_OPTION,
    RETAIN_OPTION,
    COMPRESSION_OPTION,
    TIME_OPTION,
    ALLOW_EMPTY_OPTION,
    {.name = "exclude", .value = "PATTERN", .repeats = true, .help = "leave out what matches"},
    {.name = "exclude-file",
     .value = "FILE",
     .repeats = true,
     .help = "read patterns from a file, one a line; a line that starts with # is a comment"},
    {.name = "one-file-system", .help = "do not enter other mounted file systems"},
    {.name = "locality",
     .help = "keep each folder on few nodes, and give up dedup between folders and series"},
    {0},
};

const struct command command_backup = {
    .name = "backup",
    .operands = "PATH...",
    .min_operands = 1,
    .max_operands = ANY_NUMBER,
    .paths = {PATH_FILE, PATH_FILE},
    .summary = "save files and folders as a snapshot",
    .details = "Saves a snapshot. With one folder, it holds that folder's contents. Several paths "
               "keep their places under their common parent. Files that have not changed since "
               "the last snapshot of the series are not read again.\n\n"
               "A pattern matches the end of a path: '*.o', 'cache/' (folders only), 'a/**/b'. "
               "One that starts with './' must match from the top of the backup.\n\n"
               "Exits 3 if some files were skipped, or kept changing.",
    .options = backup_options,
    .run = run_backup,
};
