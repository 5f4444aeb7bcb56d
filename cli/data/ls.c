/* `sherd ls` lists the entries of a snapshot. */
#include "base/text/units.h"
#include "cli/frame/progress.h"
#include "snapshot/os/chattr.h"
#include "snapshot/tree/browse.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

static const struct {
    char letter;
    const char *name;
} types[] = {
    [ENTRY_FILE] = {'-', "file"},
    [ENTRY_FOLDER] = {'d', "folder"},
    [ENTRY_SYMLINK] = {'l', "symlink"},
    [ENTRY_FIFO] = {'p', "fifo"},
    [ENTRY_SOCKET] = {'s', "socket"},
    [ENTRY_CHARACTER_DEVICE] = {'c', "character-device"},
    [ENTRY_BLOCK_DEVICE] = {'b', "block-device"},
};

static struct short_text format_mode(const struct entry *entry)
{
    struct short_text label = {{types[entry->type].letter}};
    for (unsigned i = 0; i < 9; i++)
        label.text[1 + i] = entry->mode & bit(8 - i) ? "rwx"[i % 3] : '-';
    if (entry->mode & S_ISUID)
        label.text[3] = entry->mode & S_IXUSR ? 's' : 'S';
    if (entry->mode & S_ISGID)
        label.text[6] = entry->mode & S_IXGRP ? 's' : 'S';
    if (entry->mode & S_ISVTX)
        label.text[9] = entry->mode & S_IXOTH ? 't' : 'T';
    return label;
}

static status print_line(void *output, const char *path, const struct entry *entry)
{
    bool is_link = entry->type == ENTRY_SYMLINK;
    struct short_text size = size_format(entry->content.size);
    output_line(output, "%s %5" PRIu32 " %5" PRIu32 " %10s %s %s%s%.*s", format_mode(entry).text,
                entry->uid, entry->gid, entry->type == ENTRY_FILE ? size.text : "-",
                time_format_local(entry->mtime_s).text, path, is_link ? " -> " : "",
                (int)entry->target.size,
                entry->target.size ? (const char *)entry->target.data : "");
    return output_status(output);
}

static json_t *json_from_flags(uint32_t flags)
{
    json_t *list = json_array();
    for (unsigned i = 0; i < 32 && flags >> i; i++) {
        const char *name = chattr_name(flags & bit(i));
        if (name)
            list = json_push(list, json_string(name));
    }
    return list;
}

static status print_json(void *output, const char *path, const struct entry *entry)
{
    char mode[16];
    (void)snprintf(mode, sizeof mode, "%04" PRIo32, entry->mode);
    struct short_text mtime = time_format_rfc3339(entry->mtime_s, entry->mtime_ns);
    const struct json_field fields[] = {
        {"path", json_from_raw(path)},
        {"type", json_string(types[entry->type].name)},
        {"bytes", json_count(entry->type == ENTRY_FILE ? entry->content.size : 0)},
        {"mode", json_string(mode)},
        {"uid", json_count(entry->uid)},
        {"gid", json_count(entry->gid)},
        {"user", json_bytes_or_null(entry->user)},
        {"group", json_bytes_or_null(entry->group)},
        {"flags", json_from_flags(entry->flags)},
        {"mtime", json_string(mtime.text)},
        {"target", entry->type == ENTRY_SYMLINK ? json_from_bytes(entry->target) : json_null()},
    };
    output_json_item(output, json_from_fields(fields, COUNT_OF(fields)));
    return output_status(output);
}

static status run_ls(struct session *session)
{
    const struct arguments *arguments = &session->arguments;
    struct snapshot snapshot;
    TRY(session_find_snapshot(session, arguments_operand(arguments, 0), &snapshot));
    const struct observer observer = progress_start(session, NULL);
    TRY(snapshot_ls(session->store, &snapshot, arguments_operand(arguments, 1),
                    arguments_flag(arguments, "recursive"), &observer,
                    session->output.is_json ? print_json : print_line, &session->output));
    output_json_end_list(&session->output);
    return OK;
}

static const struct option options[] = {
    {.name = "recursive", .help = "list what is in the folders too"},
    {0},
};

const struct command command_ls = {
    .name = "ls",
    .operands = "SNAPSHOT [PATH]",
    .only_prints = true,
    .summary = "list a folder of a snapshot",
    .details = "Lists the top of a snapshot, or PATH in it: mode, owner, group, size, time of the "
               "last change, and path.",
    .options = options,
    .run = run_ls,
};
