#include "storaged/overflow/spill_private.h"

#include "storaged/chain/readback.h"
#include "storaged/repair/rebuild.h"

#include <stdlib.h>

status spill_job_refresh(struct spill_job *job)
{
    struct view *view;
    TRY(chain_view(job->chain, true, &view));
    if (job->map)
        lookup_end(&job->lookup);
    map_release(job->map);
    job->map = coordinator_map(job->server->coordinator);
    job->placement = (struct placement_check){
        view, job->map, map_find(job->map, job->chain->prefix), job->server->coordinator, NULL};
    TRY(lookup_begin(&job->lookup, job->chain, view));
    if (!job->placement.supernode || job->placement.supernode->term != position_term(view->newest))
        return error_new(ERR_RETRY, "the supernode has a new term");
    return OK;
}

status spill_job_end(struct spill_job *job, status code)
{
    if (job->map)
        lookup_end(&job->lookup);
    map_release(job->map);
    free(job->listed.items);
    free(job->todo.items);
    free(job->hosts.items);
    return code;
}

static bool awaits_tail_recovery(const struct view *view, uint64_t position)
{
    for (size_t i = 0; i < view->decisions.count; i++)
        if (view->decisions.items[i].position == position && view->decisions.items[i].open)
            return true;
    return position + 1 >= view->newest;
}

static status check_other_copy(struct spill_job *job, uint32_t disk, uint64_t position, bool *stop)
{
    struct record_id id = {job->chain->prefix, position, (uint8_t)job->container->component};
    bool is_sound = true;
    if (job->is_releasing && !ranges_are_whole(&job->lookup.dead))
        TRY(readback_record(job->server, disk, id, &is_sound));
    *stop = job->must_stay = !is_sound;
    return OK;
}

static status examine(void *context, const struct summary *summary, bool *stop)
{
    struct spill_job *job = context;
    const struct view *view = job->lookup.view;
    unsigned component = job->container->component;
    bool is_at_home = job->disk == component_home(job->placement.supernode->components[component]);
    uint32_t places[MAX_WIDTH];
    if ((*stop = summary->position > job->container->last) ||
        !spans_cover(&job->holding->spans, summary->position))
        return OK;
    /* Tail recovery asks the home, so what it may still look at stays there. A damaged record stays
     * too: damage is noted by component, so it may be in the other copy. */
    TRY(lookup_load_synchrun(&job->lookup, summary->position));
    job->must_stay |=
        job->lookup.damages.count ||
        (is_at_home && (awaits_tail_recovery(view, summary->position) ||
                        view_tail_state(view, summary->position, MAX_WIDTH) == TAIL_ORPHAN));
    if ((*stop = job->must_stay) || !view_counts(view, summary->position))
        return OK;
    struct placement_check without = job->placement;
    without.ignored = job->holding;
    uint32_t is_placed = placement_check_find(&job->placement, summary->position, places);
    uint32_t others[MAX_WIDTH], left = placement_check_find(&without, summary->position, others);
    if (left & bit(component) && (left & is_placed) == is_placed)
        return check_other_copy(job, others[component], summary->position, stop);
    job->is_needed = true;
    size_t kept = 0;
    for (size_t i = 0; i < job->hosts.count; i++)
        if (placement_check_allows(&job->placement, places, component, job->hosts.items[i]))
            job->hosts.items[kept++] = job->hosts.items[i];
    job->hosts.count = kept;
    *stop = kept == 0;
    return ARRAY_PUSH(&job->todo,
                      ((struct rebuild_item){summary->position, summary->previous, bit(component),
                                             false, summary->record_size}));
}

status spill_job_examine(struct spill_job *job, const Pb__ListedContainer *container)
{
    const struct holdings *holdings = &job->lookup.view->holdings;
    job->container = container;
    job->holding = NULL;
    for (size_t i = 0; i < holdings->count; i++)
        if (holdings->items[i].disk == job->disk &&
            holdings->items[i].component == container->component)
            job->holding = &holdings->items[i];
    job->todo.count = 0;
    job->is_needed = false;
    /* It may have come since the view was made. */
    job->must_stay = !job->holding || !spans_cover(&job->holding->spans, container->first) ||
                     !spans_cover(&job->holding->spans, container->last);
    return job->must_stay ? OK
                          : index_walk(job->server->index, job->chain->prefix, container->first,
                                       WALK_FORWARDS, examine, job);
}

/* Only the writer drops records, and only by a view from behind its fence. */
static status release_if_spare(struct spill_job *job, const Pb__ListedContainer *container,
                               bool *is_gone)
{
    struct transport *transport = job->server->transport;
    job->hosts.count = 0;
    job->is_releasing = true;
    TRY(spill_job_examine(job, container));
    job->is_releasing = false;
    *is_gone = !job->must_stay && !job->is_needed;
    if (!*is_gone)
        return OK;
    struct error outcome = {0};
    error_keep(&outcome, transport->disk->release(transport, job->disk, job->chain->prefix,
                                                  job->placement.supernode->term, container));
    /* A view that may list what is gone must not be built on. */
    if (chain_survey_again(job->chain, job->disk) != OK || outcome.code == ERR_UNAVAILABLE)
        chain_give_up_term(job->chain);
    *is_gone = outcome.code == OK;
    TRY(outcome.code == ERR_RETRY ? OK : error_raise(&outcome));
    return spill_job_refresh(job);
}

status spill_job_list(struct spill_job *job)
{
    struct transport *transport = job->server->transport;
    job->listed.count = 0;
    return transport->disk->list_containers(transport, job->disk, job->chain->prefix, &job->listed);
}

static status allow_overflow(void *context, struct map *draft)
{
    Pb__Supernode *supernode = map_find(draft, ((const struct chain *)context)->prefix);
    if (!supernode)
        return error_new(ERR_RETRY, "the supernode has split");
    supernode_allow_overflow(supernode);
    return OK;
}

/* Sets `host` to the one with the most room, or to NO_DISK. */
static status choose_host(struct spill_job *job, const struct disk_rooms *rooms,
                          const Pb__ListedContainer *container, uint32_t *host)
{
    *host = NO_DISK;
    job->hosts.count = 0;
    for (uint32_t disk = 0; container->is_large && disk < rooms->count; disk++)
        if (rooms_gain_by_move(rooms, job->disk, disk, container->size))
            TRY(ARRAY_PUSH(&job->hosts, disk));
    if (job->hosts.count == 0)
        return OK;
    TRY(spill_job_examine(job, container));
    for (size_t i = 0; !job->must_stay && i < job->hosts.count; i++)
        if (*host == NO_DISK || rooms->items[job->hosts.items[i]].bytes > rooms->items[*host].bytes)
            *host = job->hosts.items[i];
    return OK;
}

status spill_job_move(struct spill_job *job, struct disk_rooms *rooms,
                      const Pb__ListedContainer *container, uint32_t host, struct spill *spill)
{
    struct rebuild_run totals = {.host = &host};
    bool is_gone;
    if (job->todo.count)
        TRY(chain_rebuild(job->chain, &job->todo, &totals));
    rooms->items[host].bytes -= MIN(rooms->items[host].bytes, totals.written_bytes);
    spill->written_bytes += totals.written_bytes;
    TRY(spill_job_refresh(job));
    TRY(release_if_spare(job, container, &is_gone));
    rooms->items[job->disk].bytes += is_gone ? container->size : 0;
    if (totals.written_bytes) {
        spill->has_moved |= is_gone;
        spill->is_stuck |= !is_gone;
    } else {
        spill->has_dropped |= is_gone;
    }
    return OK;
}

static status spill_disk(struct spill_job *job, struct disk_rooms *rooms, struct spill *spill)
{
    TRY(spill_job_refresh(job));
    TRY(spill_job_list(job));
    for (size_t i = 0, moves = 0;
         i < job->listed.count && moves < MOVES_AT_ONCE && rooms_need_spill(rooms, job->disk);
         i++) {
        const Pb__ListedContainer *container = &job->listed.items[i];
        uint32_t host;
        TRY(choose_host(job, rooms, container, &host));
        if (host == NO_DISK)
            continue;
        if (!job->placement.supernode->may_overflow) {
            spill->has_moved = true;
            return coordinator_change(job->server->coordinator, allow_overflow, job->chain);
        }
        TRY(spill_job_move(job, rooms, container, host, spill));
        moves++;
    }
    return OK;
}

status chain_spill(struct chain *chain, struct disk_rooms *rooms, uint32_t disk,
                   struct spill *spill)
{
    struct spill_job job = {chain, chain->server, .disk = disk};
    return spill_job_end(&job, spill_disk(&job, rooms, spill));
}

/* Whether the disk holds something, outside any trail, that another holds too. */
static bool has_spares(const struct spill_job *job)
{
    const struct holdings *holdings = &job->lookup.view->holdings;
    for (size_t i = 0; i < holdings->count; i++) {
        const struct holding *own = &holdings->items[i];
        if (own->disk != job->disk ||
            component_has_disk(job->placement.supernode->components[own->component], own->disk))
            continue;
        for (size_t j = 0; j < holdings->count; j++)
            if (j != i && holdings->items[j].component == own->component &&
                spans_overlap(&own->spans, &holdings->items[j].spans))
                return true;
    }
    return false;
}

static status release_surplus(struct spill_job *job, bool *is_done)
{
    TRY(spill_job_refresh(job));
    for (; job->disk < map_disk_count(job->map); job->disk++) {
        if (!has_spares(job) || !coordinator_disk_is_up(job->server->coordinator, job->disk))
            continue;
        TRY(spill_job_list(job));
        for (size_t i = 0; i < job->listed.count; i++) {
            const Pb__ListedContainer *container = &job->listed.items[i];
            bool is_gone;
            if (container->component < job->lookup.view->width &&
                !component_has_disk(job->placement.supernode->components[container->component],
                                    job->disk))
                TRY(release_if_spare(job, container, &is_gone));
        }
        *is_done &= !has_spares(job);
    }
    return OK;
}

status chain_release_surplus(struct chain *chain, bool *is_done)
{
    *is_done = true;
    struct spill_job job = {chain, .server = chain->server};
    return spill_job_end(&job, release_surplus(&job, is_done));
}
