/* `sherd disk add`, `drain` and `remove`, and `sherd node drain` and `remove`, change which disks a
 * store uses. */
#include "base/process/file_owner.h"
#include "base/vfs.h"
#include "cli/admin/rebuild.h"
#include "cli/frame/health.h"
#include "cli/frame/path.h"
#include "client/admin.h"
#include "storaged/server/disk_setting.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A trial cluster's node-3 may be called 3. */
static bool is_node(const char *node, const char *given)
{
    return strcmp(node, given) == 0 ||
           (strncmp(node, "node-", 5) == 0 && strcmp(node + 5, given) == 0);
}

/* The disks that a command acts on. */
struct disk_selection {
    struct disk_numbers disks;
    bool all_there;
};

static status choose(struct disk_selection *selection, const Pb__DiskReport *disk)
{
    selection->all_there =
        (selection->all_there || selection->disks.count == 0) && disk_is_there(disk);
    return ARRAY_PUSH(&selection->disks, disk->number);
}

/* A new disk may have the path of a dead one. `prefers_there` then decides. */
static status choose_disk(struct session *session, const char *given, bool prefers_there,
                          struct disk_selection *selection)
{
    const char *node = arguments_text(&session->arguments, "node");
    const Pb__DiskReport *best = NULL;
    char expanded[PATH_MAX], path[PATH_MAX], id[2 * ID_BYTES + 1];
    if (user_path_resolve(PATH_FILE, &given, expanded) != OK)
        return session_misuse(session);
    TRY(path_make_absolute(given, path));
    for (size_t i = 0; i < session->report->n_disks; i++) {
        const Pb__DiskReport *disk = session->report->disks[i];
        hex_format(id, disk->id.data, ID_BYTES);
        if ((node && !is_node(disk->node, node)) ||
            (strcmp(disk->path, path) != 0 && strcmp(disk->path, given) != 0 &&
             strcmp(id, given) != 0))
            continue;
        if (best && strcmp(best->node, disk->node) != 0)
            return usage_error(session, "several nodes have a disk %s; say which with --node",
                               given);
        if (!best || disk_is_there(best) != prefers_there)
            best = disk;
    }
    return best ? choose(selection, best)
                : error_new(ERR_MISSING, "the store has no disk %s; 'sherd status' lists them",
                            given);
}

static status choose_node(struct session *session, const char *given,
                          struct disk_selection *selection)
{
    size_t before = selection->disks.count;
    for (size_t i = 0; i < session->report->n_disks; i++)
        if (is_node(session->report->disks[i]->node, given))
            TRY(choose(selection, session->report->disks[i]));
    return selection->disks.count > before
               ? OK
               : error_new(ERR_MISSING, "the store has no node %s; 'sherd status' lists them",
                           given);
}

static status with_selection(struct session *session,
                             status (*run)(struct session *, struct disk_selection *))
{
    struct disk_selection selection = {0};
    TRY(session_open_store(session));
    TRY(session_read_report(session));
    status code = run(session, &selection);
    free(selection.disks.items);
    return code;
}

static status choose_operands(struct session *session, bool prefers_there,
                              struct disk_selection *selection)
{
    const struct arguments *arguments = &session->arguments;
    for (size_t i = 0; i < arguments->operands.count; i++) {
        const char *given = arguments_operand(arguments, i);
        TRY(command_is_in_group(arguments->command, "node")
                ? choose_node(session, given, selection)
                : choose_disk(session, given, prefers_there, selection));
    }
    return OK;
}

/* Prints the store's health without raising the exit code, since the command itself has done its
 * part. */
static status print_health(struct session *session)
{
    TRY(session_read_report(session));
    health_print(session, session->report);
    output_json_end_object(&session->output, health_to_json(session->report));
    return OK;
}

static status drain(struct session *session, struct disk_selection *selection)
{
    TRY(admin_drain_disks(session->store, &selection->disks));
    TRY(rebuild_run(session, REBUILD_MOVE, "Draining"));
    TRY(session_read_report(session));
    for (size_t i = 0; i < session->report->n_disks; i++) {
        const Pb__DiskReport *disk = session->report->disks[i];
        if (disk_numbers_have(&selection->disks, disk->number) && disk->state != CONDITION_DRAINED)
            return error_new(ERR_RETRY,
                             "%s is still needed, for data that is lost or waits for an absent "
                             "disk; see 'sherd status', and run 'sherd rebuild'",
                             disk->path);
    }
    return OK;
}

static status remove_chosen(struct session *session, const struct disk_selection *selection,
                            bool force)
{
    struct error refusal = {0};
    error_keep(&refusal, admin_remove_disks(session->store, &selection->disks, force));
    if (refusal.code != ERR_CORRUPT)
        return error_raise(&refusal);
    admin_suppose_gone(session->store, &selection->disks);
    status code = health_name_losses(session, "would be lost", &(size_t){0});
    admin_suppose_gone(session->store, NULL);
    if (code == OK)
        output_json_end_object(&session->output, JSON_OBJECT({"refused", json_true()}));
    return error_wrap(error_raise(&refusal), "not removed");
}

/* ---- disk add ---- */

static status add_all(struct session *session, struct disk_settings *disks)
{
    const Pb__StoreReport *report = session->report;
    const struct arguments *arguments = &session->arguments;
    const char *node = arguments_text(arguments, "node");
    for (size_t i = 0; node && i < report->n_disks; i++)
        node = is_node(report->disks[i]->node, node) ? report->disks[i]->node : node;
    for (size_t i = 0; i < arguments->operands.count; i++)
        if (disk_settings_add(disks, arguments_operand(arguments, i)) != OK)
            return session_misuse(session);
    for (size_t i = 0; i < disks->count; i++) {
        char path[PATH_MAX], parent[PATH_MAX];
        const char *given = disks->items[i].path;
        /* Links on this machine say nothing about a node's. */
        bool is_remote = session->is_cluster && given[0] == '/';
        TRY(path_make_absolute(given, path));
        bool lacked_parent = !session->is_cluster && path_lacks_parent(path, parent);
        TRY(session->is_cluster ? OK : owner_make_folder(path, session->location));
        TRY(admin_add_disk(session->store, node, is_remote ? given : path,
                           disks->items[i].capacity_bytes));
        if (lacked_parent)
            terminal_message(&session->terminal, PARENT_WAS_CREATED, parent);
        output_line(&session->output, "Added %s.", is_remote ? given : path);
    }
    return OK;
}

static status add(struct session *session, struct disk_selection *replaced)
{
    const char *old = arguments_text(&session->arguments, "replace");
    struct disk_settings disks = {0};
    status code = old ? choose_disk(session, old, false, replaced) : OK;
    if (code == ERR_MISSING && session->report->pending_bytes)
        return error_new(code,
                         "the store has no disk %s; if its replacement was cut off, 'sherd "
                         "rebuild' finishes that",
                         old);
    TRY(code);
    code = add_all(session, &disks);
    disk_settings_free(&disks);
    TRY(code);
    if (!old)
        return print_health(session);
    if (replaced->all_there)
        TRY(drain(session, replaced));
    TRY(remove_chosen(session, replaced, false));
    TRY(rebuild_run(session, REBUILD_MOVE, "Rebuilding"));
    return rebuild_conclude(session);
}

static status run_add(struct session *session)
{
    return with_selection(session, add);
}

#define NODE_OPTION                                                                                \
    {                                                                                              \
        .name = "node", .value = "NODE", .help = "in a cluster, the node that has the disk"        \
    }
#define FORCE_OPTION                                                                               \
    {                                                                                              \
        .name = "force",                                                                           \
        .help = "remove an absent one although it may hold data that is lost without it"           \
    }

static const struct option add_options[] = {
    NODE_OPTION,
    {.name = "replace",
     .value = "OLD",
     .help = "take this disk's place, and return when its data is rebuilt or moved"},
    {0},
};

const struct command command_disk_add = {
    .name = "disk add",
    .operands = "DIR[=CAPACITY]...",
    .summary = "add a disk, or replace one",
    .details =
        "Adds an empty folder as a disk, and creates it if it is missing. New data goes there at "
        "once. "
        "Old data follows by itself in a cluster, and with 'sherd rebuild' in a local store.\n\n"
        "Given a disk of this store, it records its new path or capacity, and ends a drain.",
    .options = add_options,
    .run = run_add,
};

/* ---- drain ---- */

static status drain_operands(struct session *session, struct disk_selection *selection)
{
    TRY(choose_operands(session, true, selection));
    TRY(drain(session, selection));
    output_line(&session->output, "Drained %zu disk%s, which the store no longer needs.",
                selection->disks.count, plural(selection->disks.count));
    return print_health(session);
}

static status run_drain(struct session *session)
{
    return with_selection(session, drain_operands);
}

static const struct option drain_options[] = {NODE_OPTION, {0}};

const struct command command_disk_drain = {
    .name = "disk drain",
    .operands = "DIR...",
    .summary = "move everything off a disk",
    .details = "Moves a disk's data to the others, and returns when it is empty. Nothing is less "
               "safe meanwhile. "
               "It is refused if the others lack the room. 'sherd disk remove' then takes the disk "
               "off the list.",
    .options = drain_options,
    .run = run_drain,
};

const struct command command_node_drain = {
    .name = "node drain",
    .operands = "NODE...",
    .summary = "move everything off a node",
    .details = "Drains all the disks of a node, and returns when they are empty. It may then be "
               "switched off.",
    .run = run_drain,
};

/* ---- remove ---- */

static void print_removed(struct session *session, const struct disk_selection *selection)
{
    const struct arguments *arguments = &session->arguments;
    if (!command_is_in_group(arguments->command, "node")) {
        output_line(&session->output, "Removed %zu disk%s.", selection->disks.count,
                    plural(selection->disks.count));
        return;
    }
    for (size_t i = 0; i < arguments->operands.count; i++) {
        const char *given = arguments_operand(arguments, i), *node = given;
        size_t count = 0;
        for (size_t d = 0; d < session->report->n_disks; d++) {
            if (is_node(session->report->disks[d]->node, given)) {
                node = session->report->disks[d]->node;
                count++;
            }
        }
        output_line(&session->output, "Removed the node %s and its %zu disk%s.", node, count,
                    plural(count));
    }
}

static status remove_operands(struct session *session, struct disk_selection *selection)
{
    TRY(choose_operands(session, false, selection));
    TRY(remove_chosen(session, selection, arguments_flag(&session->arguments, "force")));
    print_removed(session, selection);
    return print_health(session);
}

static status run_remove(struct session *session)
{
    return with_selection(session, remove_operands);
}

static const struct option disk_remove_options[] = {NODE_OPTION, FORCE_OPTION, {0}};
static const struct option node_remove_options[] = {FORCE_OPTION, {0}};

const struct command command_disk_remove = {
    .name = "disk remove",
    .operands = "DIR...",
    .summary = "give up on a disk",
    .details = "Takes a disk out of the store, and wipes the keys on it if it can be reached. What "
               "it held is rebuilt at once in a cluster, and by 'sherd rebuild' in a local store. "
               "Drain a disk that still works first.\n\n"
               "If that would lose data, it is refused, and each snapshot and path is named.",
    .options = disk_remove_options,
    .run = run_remove,
};

const struct command command_node_remove = {
    .name = "node remove",
    .operands = "NODE...",
    .summary = "give up on a node",
    .details = "Removes all the disks of a node, as 'sherd disk remove' does. Its servers are no "
               "longer admitted.",
    .options = node_remove_options,
    .run = run_remove,
};
