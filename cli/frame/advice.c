#include "cli/frame/advice.h"

#include <string.h>

/* Appends the text, quoted as one word of a shell command. */
static void put_word(struct buffer *out, const char *word)
{
    static const char plain[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789/._-+:@,";
    if (*word && word[strspn(word, plain)] == '\0') {
        buffer_print(out, "%s", word);
        return;
    }
    buffer_put_u8(out, '\'');
    for (; *word; word++)
        buffer_put(out, *word == '\'' ? "'\\''" : word, *word == '\'' ? 4 : 1);
    buffer_put_u8(out, '\'');
}

static void put_replacement(struct buffer *out, const Pb__DiskReport *disk, bool is_cluster)
{
    buffer_print(out, "sherd disk add NEW --replace ");
    put_word(out, disk->path);
    if (is_cluster) {
        buffer_print(out, " --node ");
        put_word(out, disk->node);
    }
}

static bool is_node_away(const Pb__StoreReport *report, const char *node)
{
    for (size_t i = 0; i < report->n_disks; i++)
        if (disk_is_there(report->disks[i]) && strcmp(report->disks[i]->node, node) == 0)
            return false;
    return true;
}

static bool is_server_troubled(const Pb__StoreReport *report, const char *node)
{
    for (size_t i = 0; i < report->n_daemons; i++) {
        const Pb__DaemonReport *each = report->daemons[i];
        if (each->kind == DAEMON_SERVER && each->state == DAEMON_TROUBLED &&
            strcmp(each->name, node) == 0)
            return true;
    }
    return false;
}

/* Whether a rebuild would move data, and some disk has room to take it. */
static bool can_spread_data(const Pb__StoreReport *report)
{
    bool has_moves = false, has_room = false;
    for (size_t i = 0; i < report->n_classes; i++)
        has_moves |= report->classes[i]->move_bytes > 0;
    for (size_t i = 0; i < report->n_disks; i++)
        has_room |= report->disks[i]->state == CONDITION_OK;
    return has_moves && has_room;
}

static void advise_on_disk(struct buffer *out, const Pb__StoreReport *report,
                           const Pb__DiskReport *disk, bool is_cluster)
{
    bool is_absent = disk->state == CONDITION_ABSENT || disk->state == CONDITION_LOST;
    bool is_away = is_cluster && is_absent && is_node_away(report, disk->node);
    if (is_away && is_server_troubled(report, disk->node)) {
        buffer_print(out, "fix the problem of %s; its server then returns by itself.", disk->node);
    } else if (is_away) {
        buffer_print(out, "start %s, or if it is gone for good, run: sherd node remove ",
                     disk->node);
        put_word(out, disk->node);
    } else if (disk->state == CONDITION_FULL && can_spread_data(report)) {
        buffer_print(out, "to move data to the disks that have room, %srun: sherd rebuild",
                     is_cluster ? "wait, or " : "");
    } else if (disk->state == CONDITION_FULL) {
        buffer_print(
            out, "make room on %s, add a disk, or run 'sherd forget' and then: sherd gc --abandon",
            disk->path);
    } else if (disk->state == CONDITION_STALE) {
        buffer_print(out, "run: sherd rebuild");
    } else if (disk->state == CONDITION_MOVED) {
        buffer_print(out, "record where the disk is now: sherd disk add --node ");
        put_word(out, disk->node);
        buffer_put_u8(out, ' ');
        put_word(out, disk->path);
    } else {
        buffer_print(out, "%s, or run: ",
                     disk->state == CONDITION_READ_ONLY            ? "make the disk writable"
                     : is_cluster && disk->state == CONDITION_HUNG ? "get the disk to answer again"
                     : is_cluster ? "bring the disk back and restart its server"
                                  : "bring the disk back and run 'sherd rebuild'");
        put_replacement(out, disk, is_cluster);
    }
}

/* Finds the disk that most needs attention. An absent disk comes before one that is present. */
static const Pb__DiskReport *find_worst(const Pb__StoreReport *report)
{
    const Pb__DiskReport *worst = NULL;
    for (size_t i = 0; i < report->n_disks; i++) {
        const Pb__DiskReport *disk = report->disks[i];
        if (disk_needs_attention(disk) &&
            (!worst || (disk_is_there(worst) && !disk_is_there(disk))))
            worst = disk;
    }
    return worst;
}

void advice_write(struct buffer *out, const Pb__StoreReport *report, bool is_cluster)
{
    const Pb__DiskReport *worst = find_worst(report);
    bool lacks_room = false;
    for (size_t i = 0; i < report->n_disks; i++)
        lacks_room |= report->disks[i]->room_bytes < report->disks[i]->used_bytes;
    /* A disk that seems to hang may only have a server that does. */
    if (report_is_unknown(report) && (!worst || worst->state == CONDITION_HUNG))
        return;
    if (report->health == HEALTH_UNAVAILABLE)
        buffer_print(out, "bring back the disks that are away, and do not remove them.");
    else if (report->health == HEALTH_LOST)
        buffer_print(out, "bring back any absent disk, or back the same data up again; else forget "
                          "the snapshots that are named, and run: sherd gc --accept-loss");
    else if (worst)
        advise_on_disk(out, report, worst, is_cluster);
    else if (report->pending_bytes && is_cluster)
        buffer_print(out, "wait, or run: sherd rebuild");
    else if (report->is_spread_thin && !report->pending_bytes && lacks_room)
        buffer_print(out, "run 'sherd rebuild'; if this stays, a disk is too small for its share, "
                          "so add a larger one.");
    else if (report->pending_bytes || report->storage_health == HEALTH_DEGRADED)
        buffer_print(out, "run: sherd rebuild");
    else if (report->advised_redundancy && !report->n_problems)
        buffer_print(out, "to survive a failure, run: sherd tune --redundancy %u",
                     report->advised_redundancy);
}
