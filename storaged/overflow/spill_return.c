/* Brings overflow containers back to their homes, and then clears their supernode's flag. */
#include "storaged/overflow/spill_private.h"

static bool has_ample_room(const struct disk_rooms *rooms, uint32_t disk, uint64_t bytes)
{
    return disk < rooms->count && rooms->items[disk].serves &&
           rooms->items[disk].bytes > rooms->items[disk].ample_bytes + bytes;
}

static bool is_a_home(const Pb__Supernode *supernode, uint32_t disk)
{
    for (size_t c = 0; c < supernode->n_components; c++)
        if (component_home(supernode->components[c]) == disk)
            return true;
    return false;
}

/* The home that would take back this much of a component from the job's disk, or NO_DISK. One with
 * a trail is left to the rebuild. */
static uint32_t home_with_room(const struct spill_job *job, const struct disk_rooms *rooms,
                               unsigned component, uint64_t bytes)
{
    const Pb__Supernode *supernode = job->placement.supernode;
    if (component >= supernode->n_components || supernode->components[component]->n_stays > 1)
        return NO_DISK;
    uint32_t home = component_home(supernode->components[component]);
    return home != job->disk && has_ample_room(rooms, home, bytes) ? home : NO_DISK;
}

static bool may_return_any(const struct spill_job *job, const struct disk_rooms *rooms)
{
    const struct holdings *holdings = &job->lookup.view->holdings;
    for (size_t i = 0; i < holdings->count; i++)
        if (holdings->items[i].disk == job->disk && holdings->items[i].spans.count &&
            home_with_room(job, rooms, holdings->items[i].component, 0) != NO_DISK)
            return coordinator_disk_is_up(job->server->coordinator, job->disk);
    return false;
}

/* Containers may interleave, and moving one copies all that lies between its ends. So a home takes
 * none unless it has room for all of its component that the disk has. */
static uint64_t bytes_listed(const struct spill_job *job, size_t from, unsigned component)
{
    uint64_t bytes = 0;
    for (size_t i = from; i < job->listed.count; i++)
        bytes += job->listed.items[i].component == component ? job->listed.items[i].size : 0;
    return bytes;
}

/* Two components may each lie on the other's home, and then neither can go first without lowering
 * the margin. So one steps aside, to a disk that is no home. That happens once at most. */
static status list_side_hosts(struct spill_job *job, struct disk_rooms *rooms, uint64_t bytes,
                              bool *has_measured)
{
    if (!is_a_home(job->placement.supernode, job->disk))
        return OK;
    if (!*has_measured)
        TRY(rooms_measure(rooms, job->server));
    *has_measured = true;
    for (uint32_t disk = 0; disk < map_disk_count(job->map); disk++)
        if (has_ample_room(rooms, disk, bytes) && !is_a_home(job->placement.supernode, disk))
            TRY(ARRAY_PUSH(&job->hosts, disk));
    return OK;
}

static status return_containers(struct spill_job *job, struct disk_rooms *rooms,
                                struct spill *spill)
{
    bool has_measured = false;
    uint32_t fitting = 0, judged = 0; /* components */
    TRY(spill_job_list(job));
    for (size_t i = 0, moves = 0; i < job->listed.count && moves < MOVES_AT_ONCE; i++) {
        const Pb__ListedContainer *container = &job->listed.items[i];
        unsigned c = container->component;
        if (c >= job->lookup.view->width)
            continue;
        if (!(judged & bit(c)) && home_with_room(job, rooms, c, bytes_listed(job, i, c)) != NO_DISK)
            fitting |= bit(c);
        judged |= bit(c);
        if (!(fitting & bit(c)))
            continue;
        job->hosts.count = 0;
        TRY(ARRAY_PUSH(&job->hosts, component_home(job->placement.supernode->components[c])));
        TRY(spill_job_examine(job, container));
        if (!job->must_stay && !job->hosts.count) {
            TRY(list_side_hosts(job, rooms, container->size, &has_measured));
            TRY(spill_job_examine(job, container));
        }
        if (job->must_stay || !job->hosts.count)
            continue;
        TRY(spill_job_move(job, rooms, container, job->hosts.items[0], spill));
        moves++;
    }
    return OK;
}

/* Without the flag, a disk drops what it holds for another home, and nobody reads the home's copy
 * first. So every disk must have said that it holds nothing of the kind. */
static bool is_all_at_home(const struct spill_job *job, const struct disk_rooms *rooms)
{
    const struct view *view = job->lookup.view;
    const Pb__Supernode *supernode = job->placement.supernode;
    for (size_t i = 0; i < view->holdings.count; i++) {
        const struct holding *each = &view->holdings.items[i];
        if (each->spans.count &&
            each->disk != component_home(supernode->components[each->component]))
            return false;
    }
    for (unsigned c = 0; c < view->width; c++) {
        uint32_t home = component_home(supernode->components[c]);
        const struct disk_room *room = home < rooms->count ? &rooms->items[home] : NULL;
        /* A home that is about to spill would need the flag again, and that costs a term. */
        if (!room || !room->serves ||
            room->bytes < MIN(room->ample_bytes, 2 * room->wanted_bytes) ||
            supernode->components[c]->n_stays > 1 ||
            !spans_reach(view_spans(view, home, c), view->newest))
            return false;
    }
    return !view_has_open_decision(view) &&
           !view_components_away(view, job->map, job->server->coordinator);
}

static status clear_overflow(void *context, struct map *draft)
{
    const struct spill_job *job = context;
    Pb__Supernode *supernode = map_find(draft, job->chain->prefix);
    if (!supernode || supernode->term != job->placement.supernode->term ||
        map_settings(draft)->keeps_old_data)
        return error_new(ERR_RETRY, "the supernode has changed");
    supernode->may_overflow = false;
    return OK;
}

static status end_overflow(struct spill_job *job, struct disk_rooms *rooms, struct spill *spill)
{
    TRY(spill_job_refresh(job));
    for (; job->disk < rooms->count && !spill->has_moved; job->disk++)
        if (may_return_any(job, rooms))
            TRY(return_containers(job, rooms, spill));
    if (!job->placement.supernode->may_overflow || !is_all_at_home(job, rooms))
        return OK;
    TRY(coordinator_change(job->server->coordinator, clear_overflow, job));
    char text[PREFIX_TEXT_BYTES];
    env_log(job->server->env, LOG_INFO, "supernode %s no longer overflows",
            prefix_format(job->chain->prefix, text));
    return OK;
}

status chain_end_overflow(struct chain *chain, struct disk_rooms *rooms, struct spill *spill)
{
    struct spill_job job = {chain, .server = chain->server};
    return spill_job_end(&job, end_overflow(&job, rooms, spill));
}
