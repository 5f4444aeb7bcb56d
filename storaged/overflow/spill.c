#include "storaged/overflow/spill.h"

#include "storaged/chain/lookup.h"
#include "storaged/chain/placement_check.h"
#include "storaged/chain/readback.h"
#include "storaged/disk/disk_space.h"
#include "storaged/repair/rebuild.h"

#include <stdlib.h>

enum {
    /* A disk wants room for this many reserves, which is four times as many containers. */
    WANTED_RESERVES = 2,
    MOVES_AT_ONCE = 4,
    LEAST_GAIN_BYTES = 256 << 10
};

status rooms_measure(struct rooms *rooms, const struct server_context *server)
{
    struct map *map = coordinator_map(server->coordinator);
    status code = OK;
    rooms->count = 0;
    for (uint32_t disk = 0; code == OK && disk < map_disk_count(map); disk++) {
        struct disk_status found = {.state = DISK_ABSENT};
        if (map_disk(map, disk)->duty == PB__DISK_DUTY__DUTY_SERVING &&
            coordinator_disk_is_up(server->coordinator, disk))
            code = server->transport->disk->describe(server->transport, disk, &found);
        struct disk_room room = {found.state == DISK_OK && found.intake != INTAKE_READ_ONLY,
                                 found.room_bytes,
                                 WANTED_RESERVES * disk_reserve_of(found.capacity_bytes)};
        if (code == OK)
            code = ARRAY_PUSH(rooms, room);
    }
    map_release(map);
    return code;
}

/* Every move makes the two rooms more alike, so no container goes to and fro. */
static bool is_worth_moving(const struct rooms *rooms, uint32_t from, uint32_t to, uint64_t bytes)
{
    return rooms->items[to].serves && rooms->items[to].bytes > rooms->items[from].bytes + bytes +
                                                                   MAX(bytes / 2, LEAST_GAIN_BYTES);
}

bool rooms_are_uneven(const struct rooms *rooms, uint32_t disk)
{
    const struct disk_room *room = &rooms->items[disk];
    for (uint32_t host = 0; room->serves && room->bytes < room->wanted_bytes && host < rooms->count;
         host++)
        if (is_worth_moving(rooms, disk, host, 0))
            return true;
    return false;
}

bool rooms_take(struct rooms *rooms, struct chain *chain, struct holes *holes)
{
    struct map *map = coordinator_map(chain->server->coordinator);
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    bool is_tight = false;
    for (size_t i = 0; supernode && i < holes->count; i++) {
        for (unsigned c = 0; c < supernode->n_components; c++) {
            uint32_t home = component_home(supernode->components[c]), bytes = holes->items[i].bytes;
            if (!(holes->items[i].lacking & bit(c)) || home >= rooms->count ||
                !rooms->items[home].serves)
                continue;
            struct disk_room *room = &rooms->items[home];
            if (room->bytes < bytes)
                holes->count = MAX(i, 1);
            room->bytes -= MIN(room->bytes, bytes);
            is_tight |= room->bytes < room->wanted_bytes;
        }
    }
    map_release(map);
    return is_tight;
}

/* One container, and what its synchruns say of it. */
struct spill_job {
    struct chain *chain;
    const struct server_context *server;
    struct map *map;
    struct lookup lookup;
    struct placement_check placement_check;
    uint32_t disk;
    struct listed_containers listed;
    const struct listed_container *container;
    const struct holding *holding; /* that it is part of */
    bool is_releasing;             /* so each other copy is read back */
    bool must_stay, is_needed;
    struct holes holes;
    struct disk_numbers hosts; /* that could take it */
};

static status errand_begin(struct spill_job *errand)
{
    struct view *view;
    TRY(chain_view(errand->chain, true, &view));
    if (errand->map)
        lookup_end(&errand->lookup);
    map_release(errand->map);
    errand->map = coordinator_map(errand->server->coordinator);
    errand->placement_check =
        (struct placement_check){view, errand->map, map_find(errand->map, errand->chain->prefix),
                                 errand->server->coordinator, NULL};
    TRY(lookup_begin(&errand->lookup, errand->chain, view));
    if (!errand->placement_check.supernode ||
        errand->placement_check.supernode->term != position_term(view->newest))
        return error_new(ERR_RETRY, "the supernode has a new term");
    return OK;
}

static status errand_end(struct spill_job *errand, status code)
{
    if (errand->map)
        lookup_end(&errand->lookup);
    map_release(errand->map);
    free(errand->listed.items);
    free(errand->holes.items);
    free(errand->hosts.items);
    return code;
}

static bool awaits_tail_recovery(const struct view *view, uint64_t position)
{
    for (size_t i = 0; i < view->decisions.count; i++)
        if (view->decisions.items[i].position == position && view->decisions.items[i].open)
            return true;
    return position + 1 >= view->newest;
}

static status check_other_copy(struct spill_job *errand, uint32_t disk, uint64_t position,
                               bool *stop)
{
    struct record_id id = {errand->chain->prefix, position, errand->container->component};
    bool is_sound = true;
    if (errand->is_releasing && !ranges_are_whole(&errand->lookup.dead))
        TRY(readback_record(errand->server, disk, id, &is_sound));
    *stop = errand->must_stay = !is_sound;
    return OK;
}

static status examine(void *context, const struct summary *summary, bool *stop)
{
    struct spill_job *errand = context;
    const struct view *view = errand->lookup.view;
    unsigned component = errand->container->component;
    bool is_at_home =
        errand->disk == component_home(errand->placement_check.supernode->components[component]);
    uint32_t places[MAX_WIDTH];
    if ((*stop = summary->position > errand->container->last) ||
        !spans_cover(&errand->holding->spans, summary->position))
        return OK;
    /* A home is a witness, and damage is noted by component, so it may be in the other copy. */
    TRY(lookup_turn_to(&errand->lookup, summary->position));
    errand->must_stay |=
        errand->lookup.damages.count ||
        (is_at_home && (awaits_tail_recovery(view, summary->position) ||
                        view_tail_state(view, summary->position, MAX_WIDTH) == TAIL_ORPHAN));
    if ((*stop = errand->must_stay) || !view_counts(view, summary->position))
        return OK;
    struct placement_check without = errand->placement_check;
    without.ignored = errand->holding;
    uint32_t is_placed = placement_check_find(&errand->placement_check, summary->position, places);
    uint32_t others[MAX_WIDTH], left = placement_check_find(&without, summary->position, others);
    if (left & bit(component) && (left & is_placed) == is_placed)
        return check_other_copy(errand, others[component], summary->position, stop);
    errand->is_needed = true;
    size_t kept = 0;
    for (size_t i = 0; i < errand->hosts.count; i++)
        if (placement_check_allows(&errand->placement_check, places, component,
                                   errand->hosts.items[i]))
            errand->hosts.items[kept++] = errand->hosts.items[i];
    errand->hosts.count = kept;
    *stop = kept == 0;
    return ARRAY_PUSH(&errand->holes, ((struct hole){summary->position, summary->previous,
                                                     bit(component), false, summary->record_size}));
}

/* Narrows `hosts` to those that are safe for all of the container. */
static status look_at(struct spill_job *errand, const struct listed_container *container)
{
    const struct holdings *holdings = &errand->lookup.view->holdings;
    errand->container = container;
    errand->holding = NULL;
    for (size_t i = 0; i < holdings->count; i++)
        if (holdings->items[i].disk == errand->disk &&
            holdings->items[i].component == container->component)
            errand->holding = &holdings->items[i];
    errand->holes.count = 0;
    errand->is_needed = false;
    /* It may have come since the view was made. */
    errand->must_stay = !errand->holding ||
                        !spans_cover(&errand->holding->spans, container->first) ||
                        !spans_cover(&errand->holding->spans, container->last);
    return errand->must_stay ? OK
                             : index_walk(errand->server->index, errand->chain->prefix,
                                          container->first, WALK_FORWARDS, examine, errand);
}

/* Only the writer drops records, and only by a view from behind its fence. */
static status release_if_spare(struct spill_job *errand, const struct listed_container *container,
                               bool *is_gone)
{
    struct transport *transport = errand->server->transport;
    errand->hosts.count = 0;
    errand->is_releasing = true;
    TRY(look_at(errand, container));
    errand->is_releasing = false;
    *is_gone = !errand->must_stay && !errand->is_needed;
    if (!*is_gone)
        return OK;
    struct error outcome = {0};
    error_keep(&outcome,
               transport->disk->release(transport, errand->disk, errand->chain->prefix,
                                        errand->placement_check.supernode->term, container));
    /* A view that may list what is gone must not be built on. */
    if (chain_survey_again(errand->chain, errand->disk) != OK || outcome.code == ERR_UNAVAILABLE)
        chain_give_up_term(errand->chain);
    *is_gone = outcome.code == OK;
    TRY(outcome.code == ERR_RETRY ? OK : error_raise(&outcome));
    return errand_begin(errand);
}

static status list(struct spill_job *errand)
{
    struct transport *transport = errand->server->transport;
    errand->listed.count = 0;
    return transport->disk->list_containers(transport, errand->disk, errand->chain->prefix,
                                            &errand->listed);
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
static status choose_host(struct spill_job *errand, const struct rooms *rooms,
                          const struct listed_container *container, uint32_t *host)
{
    *host = NO_DISK;
    errand->hosts.count = 0;
    for (uint32_t disk = 0; container->is_large && disk < rooms->count; disk++)
        if (is_worth_moving(rooms, errand->disk, disk, container->size))
            TRY(ARRAY_PUSH(&errand->hosts, disk));
    if (errand->hosts.count == 0)
        return OK;
    TRY(look_at(errand, container));
    for (size_t i = 0; !errand->must_stay && i < errand->hosts.count; i++)
        if (*host == NO_DISK ||
            rooms->items[errand->hosts.items[i]].bytes > rooms->items[*host].bytes)
            *host = errand->hosts.items[i];
    return OK;
}

static status spill_disk(struct spill_job *errand, struct rooms *rooms, struct spill *spill)
{
    TRY(errand_begin(errand));
    TRY(list(errand));
    for (size_t i = 0, moves = 0;
         i < errand->listed.count && moves < MOVES_AT_ONCE && rooms_are_uneven(rooms, errand->disk);
         i++) {
        const struct listed_container *container = &errand->listed.items[i];
        uint32_t host;
        bool is_gone;
        TRY(choose_host(errand, rooms, container, &host));
        if (host == NO_DISK)
            continue;
        if (!errand->placement_check.supernode->may_overflow) {
            spill->has_moved = true;
            return coordinator_change(errand->server->coordinator, allow_overflow, errand->chain);
        }
        struct rebuild_totals rebuild_totals = {.host = &host};
        if (errand->holes.count)
            TRY(chain_rebuild(errand->chain, &errand->holes, &rebuild_totals));
        rooms->items[host].bytes -= MIN(rooms->items[host].bytes, rebuild_totals.written_bytes);
        spill->written_bytes += rebuild_totals.written_bytes;
        TRY(errand_begin(errand));
        TRY(release_if_spare(errand, container, &is_gone));
        rooms->items[errand->disk].bytes += is_gone ? container->size : 0;
        if (rebuild_totals.written_bytes) {
            spill->has_moved |= is_gone;
            spill->is_stuck |= !is_gone;
        } else {
            spill->has_dropped |= is_gone;
        }
        moves++;
    }
    return OK;
}

status chain_spill(struct chain *chain, struct rooms *rooms, uint32_t disk, struct spill *spill)
{
    struct spill_job errand = {chain, chain->server, .disk = disk};
    return errand_end(&errand, spill_disk(&errand, rooms, spill));
}

/* Whether the disk holds something, outside any trail, that another holds too. */
static bool has_spares(const struct spill_job *errand)
{
    const struct holdings *holdings = &errand->lookup.view->holdings;
    for (size_t i = 0; i < holdings->count; i++) {
        const struct holding *own = &holdings->items[i];
        if (own->disk != errand->disk ||
            component_has_disk(errand->placement_check.supernode->components[own->component],
                               own->disk))
            continue;
        for (size_t j = 0; j < holdings->count; j++)
            if (j != i && holdings->items[j].component == own->component &&
                spans_overlap(&own->spans, &holdings->items[j].spans))
                return true;
    }
    return false;
}

static status release_surplus(struct spill_job *errand, bool *is_done)
{
    TRY(errand_begin(errand));
    for (; errand->disk < map_disk_count(errand->map); errand->disk++) {
        if (!has_spares(errand) ||
            !coordinator_disk_is_up(errand->server->coordinator, errand->disk))
            continue;
        TRY(list(errand));
        for (size_t i = 0; i < errand->listed.count; i++) {
            const struct listed_container *container = &errand->listed.items[i];
            bool is_gone;
            if (container->component < errand->lookup.view->width &&
                !component_has_disk(
                    errand->placement_check.supernode->components[container->component],
                    errand->disk))
                TRY(release_if_spare(errand, container, &is_gone));
        }
        *is_done &= !has_spares(errand);
    }
    return OK;
}

status chain_release_surplus(struct chain *chain, bool *is_done)
{
    *is_done = true;
    struct spill_job errand = {chain, .server = chain->server};
    return errand_end(&errand, release_surplus(&errand, is_done));
}
