#include "storaged/chain/placement_check.h"

#include "cluster/map/failure_margin.h"

#include <stdlib.h>
#include <string.h>

enum {
    MAX_ARRANGEMENTS = 256 /* tried for one synchrun */
};

static bool is_home(const struct placement_check *placement_check, const struct holding *holding)
{
    return holding->disk ==
           component_home(placement_check->supernode->components[holding->component]);
}

/* What is in the trail is on its way home, unless old data is to stay where it is. */
static bool may_host(const struct placement_check *placement_check, unsigned component,
                     uint32_t disk)
{
    return placement_check->supernode->may_overflow &&
           disk < map_disk_count(placement_check->map) &&
           map_disk(placement_check->map, disk)->duty == PB__DISK_DUTY__DUTY_SERVING &&
           (map_settings(placement_check->map)->keeps_old_data ||
            !component_has_disk(placement_check->supernode->components[component], disk)) &&
           coordinator_disk_is_up(placement_check->coordinator, disk);
}

/* A stand-in has no old data, so it does not make a lodger on its disk less safe. */
static void list_homes(const struct placement_check *placement_check, uint32_t disks[MAX_WIDTH])
{
    const Pb__Supernode *supernode = placement_check->supernode;
    for (unsigned c = 0; c < placement_check->view->width; c++)
        disks[c] = (supernode->may_overflow ? component_own_home
                                            : component_home)(supernode->components[c]);
}

static bool is_safe(const struct placement_check *placement_check, const uint32_t disks[MAX_WIDTH])
{
    uint32_t homes[MAX_WIDTH];
    list_homes(placement_check, homes);
    return margin_is_as_safe(placement_check->map, disks, homes);
}

bool placement_check_allows(const struct placement_check *placement_check,
                            const uint32_t disks[MAX_WIDTH], unsigned component, uint32_t host)
{
    uint32_t after[MAX_WIDTH];
    const Pb__Component *own = placement_check->supernode->components[component];
    memcpy(after, disks, placement_check->view->width * sizeof *after);
    after[component] = host;
    return (host == component_home(own) || !component_has_disk(own, host) ||
            map_settings(placement_check->map)->keeps_old_data) &&
           is_safe(placement_check, after);
}

static bool is_overflow_copy(const struct placement_check *placement_check,
                             const struct holding *holding, uint64_t position)
{
    return holding != placement_check->ignored && spans_cover(&holding->spans, position) &&
           may_host(placement_check, holding->component, holding->disk);
}

/* Adds a lodger for each component that is not in `is_placed`; with `one_by_one`, only where that
 * is safe by itself. */
static uint32_t add_overflow_copies(const struct placement_check *placement_check,
                                    uint64_t position, uint32_t is_placed, bool one_by_one,
                                    uint32_t disks[MAX_WIDTH])
{
    const struct holdings *holdings = &placement_check->view->holdings;
    for (const struct holding *each = holdings->items; each < holdings->items + holdings->count;
         each++) {
        if (is_placed & bit(each->component) ||
            !is_overflow_copy(placement_check, each, position) ||
            (one_by_one &&
             !placement_check_allows(placement_check, disks, each->component, each->disk)))
            continue;
        disks[each->component] = each->disk;
        is_placed |= bit(each->component);
    }
    return is_placed;
}

/* A component may have several lodgers, of which only some go with those of the others. Tries the
 * ways to choose one for each of `left`, and leaves the first that is safe in `disks`. */
static bool arrange(const struct placement_check *placement_check, uint64_t position, uint32_t left,
                    unsigned *tries, uint32_t disks[MAX_WIDTH])
{
    if (!left) {
        ++*tries;
        return is_safe(placement_check, disks);
    }
    const struct holdings *holdings = &placement_check->view->holdings;
    unsigned component = (unsigned)__builtin_ctz(left);
    for (size_t i = 0; i < holdings->count && *tries < MAX_ARRANGEMENTS; i++) {
        const struct holding *each = &holdings->items[i];
        if (each->component != component || !is_overflow_copy(placement_check, each, position))
            continue;
        disks[component] = each->disk;
        if (arrange(placement_check, position, left & ~bit(component), tries, disks))
            return true;
    }
    return false;
}

uint32_t placement_check_find(const struct placement_check *placement_check, uint64_t position,
                              uint32_t disks[MAX_WIDTH])
{
    const struct holdings *holdings = &placement_check->view->holdings;
    uint32_t at_home = 0;
    list_homes(placement_check, disks);
    for (size_t i = 0; i < holdings->count; i++) {
        const struct holding *each = &holdings->items[i];
        if (each != placement_check->ignored && is_home(placement_check, each) &&
            spans_cover(&each->spans, position)) {
            at_home |= bit(each->component);
            disks[each->component] = each->disk;
        }
    }
    if (!placement_check->supernode->may_overflow ||
        at_home == low_bits(placement_check->view->width))
        return at_home;
    uint32_t with_all[MAX_WIDTH];
    memcpy(with_all, disks, sizeof with_all);
    uint32_t is_placed = add_overflow_copies(placement_check, position, at_home, false, with_all);
    if (is_safe(placement_check, with_all) ||
        arrange(placement_check, position, is_placed & ~at_home, &(unsigned){0}, with_all)) {
        memcpy(disks, with_all, sizeof with_all);
        return is_placed;
    }
    for (uint32_t before = UINT32_MAX; before != at_home;)
        at_home = add_overflow_copies(placement_check, position, before = at_home, true, disks);
    return at_home;
}

status placement_check_is_complete(const struct placement_check *placement_check,
                                   unsigned component, bool *is_complete)
{
    const struct holdings *holdings = &placement_check->view->holdings;
    struct spans joined = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < holdings->count; i++) {
        const struct holding *each = &holdings->items[i];
        if (each->component == component &&
            (is_home(placement_check, each) || may_host(placement_check, component, each->disk)))
            code = spans_append_all(&joined, &each->spans);
    }
    spans_normalise(&joined);
    *is_complete = code == OK && spans_reach(&joined, placement_check->view->newest);
    free(joined.items);
    return code;
}
