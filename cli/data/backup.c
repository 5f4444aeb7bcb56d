/* `sherd backup` saves files and folders as a new snapshot. */
#include "cli/data/exclude_options.h"
#include "cli/data/saving.h"
#include "cli/frame/progress.h"
#include "snapshot/os/privilege.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The paths of the mounts that were left out. */
struct mounts_left_out {
    struct terminal *terminal;
    json_t *paths;
};

static status note_mount(void *context, const char *path, bool is_own)
{
    struct mounts_left_out *mounts = context;
    json_t *shown = json_from_raw(path);
    for (size_t i = 0; i < json_array_size(mounts->paths); i++) {
        if (json_equal(json_array_get(mounts->paths, i), shown)) {
            json_decref(shown);
            return OK;
        }
    }
    terminal_message(mounts->terminal, "left out %s, which is %s", path,
                     is_own ? "a mount of Sherd's own" : "another file system");
    return json_array_append_new(mounts->paths, shown) == 0 ? OK : error_memory();
}

static void print_result(struct session *session, const struct backup_result *result,
                         json_t *mounts)
{
    bool sees_trusted = privilege_sees_trusted_xattrs();
    saving_print_result(session, result,
                        JSON_OBJECT({"mounts_left_out", json_incref(mounts)},
                                    {"trusted_xattrs", json_boolean(sees_trusted)}));
    /* Root expects to see everything, but in a container it does not. */
    if (!sees_trusted && geteuid() == 0 && !privilege_reads_every_file())
        output_line(&session->output, "Any trusted.* xattrs are hidden here, and were not saved.");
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

static status back_up(struct session *session, const struct excludes *excludes, json_t *mounts)
{
    const struct arguments *arguments = &session->arguments;
    char name[SNAPSHOT_MAX_NAME_BYTES + 1], cache_folder[PATH_MAX];
    struct backup_options options = {
        .env = &session->env,
        .name = arguments_text(arguments, "name"),
        .paths = arguments->operands.items,
        .path_count = arguments->operands.count,
        .excludes = excludes,
        .one_file_system = arguments_flag(arguments, "one-file-system"),
        .reread = arguments_flag(arguments, "reread"),
        .allow_hidden_xattrs = arguments_flag(arguments, "allow-hidden-xattrs"),
        .is_default_name = !arguments_text(arguments, "name"),
        .allow_empty = arguments_flag(arguments, "allow-empty"),
        .locality = arguments_flag(arguments, "locality"),
        .cache_folder = saving_cache_folder(cache_folder),
        .compression = saving_compression(session),
        .mount_left_out = note_mount,
        .mount_context = &(struct mounts_left_out){&session->terminal, mounts},
    };
    if (!options.name) {
        derive_name(arguments, name);
        options.name = name;
    }
    TRY(saving_begin(session, options.name, &options.redundancy, &options.retain_until,
                     &options.time_ns));
    options.observer = progress_start(session, "Backing up");
    struct backup_result result;
    TRY(snapshot_backup(session->store, &options, &result));
    print_result(session, &result, mounts);
    return OK;
}

static status run_backup(struct session *session)
{
    struct excludes *excludes = excludes_new();
    json_t *mounts = json_array();
    status code = excludes && mounts ? exclude_options_read(session, excludes) : error_memory();
    if (code == OK)
        code = back_up(session, excludes, mounts);
    json_decref(mounts);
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
    {.name = "one-file-system", .help = "leave out other file systems, and name each"},
    {.name = "reread", .help = "read every file, even if it seems unchanged"},
    {.name = "allow-hidden-xattrs",
     .help = "count the snapshot as exact although trusted.* xattrs cannot be seen"},
    {.name = "locality",
     .help = "keep each folder on few nodes, and give up dedup between folders and series"},
    {0},
};

const struct command command_backup = {
    .name = "backup",
    .operands = "PATH...",
    .paths = {PATH_FILE, PATH_FILE},
    .summary = "save files and folders as a snapshot",
    .details =
        "Saves a snapshot. With one folder, it holds that folder's contents. Several paths "
        "keep their places under their common parent. A link or a block device that is named "
        "is followed, and its data saved. Files that have not changed since "
        "the last snapshot of the series are not read again.\n\n"
        "A pattern matches the end of a path: '*.o', 'cache/' (folders only), 'a/**/b'. "
        "One that starts with './' must match from the top of the backup, and one that "
        "starts with '/' from the root of the file system. '!PATTERN' keeps what an earlier "
        "pattern left out.\n\n"
        "Exits 3 if some files were skipped, or kept changing.",
    .options = backup_options,
    .run = run_backup,
};
