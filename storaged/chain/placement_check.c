#include "storaged/chain/placement_check.h"

#include "cluster/map/failure_margin.h"

#include <stdlib.h>
#include <string.h>

enum {
    MAX_ARRANGEMENTS = 256 /* tried for one synchrun */
};

static bool is_home(const struct placement_check *placement, const struct holding *holding)
{
    return holding->disk == component_home(placement->supernode->components[holding->component]);
}

/* What is in the trail is on its way home, unless old data is to stay where it is. */
static bool may_host(const struct placement_check *placement, unsigned component, uint32_t disk)
{
    return placement->supernode->may_overflow && disk < map_disk_count(placement->map) &&
           map_disk_serves(placement->map, disk) &&
           (map_settings(placement->map)->keeps_old_data ||
            !component_has_disk(placement->supernode->components[component], disk)) &&
           coordinator_disk_is_up(placement->coordinator, disk);
}

/* A stand-in disk holds no old data, so an overflow container on it is no less safe. */
static void list_homes(const struct placement_check *placement, uint32_t disks[MAX_WIDTH])
{
    const Pb__Supernode *supernode = placement->supernode;
    for (unsigned c = 0; c < placement->view->width; c++)
        disks[c] = (supernode->may_overflow ? component_own_home
                                            : component_home)(supernode->components[c]);
}

static bool is_safe(const struct placement_check *placement, const uint32_t disks[MAX_WIDTH])
{
    uint32_t homes[MAX_WIDTH];
    list_homes(placement, homes);
    return margin_is_as_safe(placement->map, disks, homes);
}

bool placement_check_allows(const struct placement_check *placement,
                            const uint32_t disks[MAX_WIDTH], unsigned component, uint32_t host)
{
    uint32_t after[MAX_WIDTH];
    const Pb__Component *own = placement->supernode->components[component];
    memcpy(after, disks, placement->view->width * sizeof *after);
    after[component] = host;
    return (host == component_home(own) || !component_has_disk(own, host) ||
            map_settings(placement->map)->keeps_old_data) &&
           is_safe(placement, after);
}

static bool is_overflow_copy(const struct placement_check *placement, const struct holding *holding,
                             uint64_t position)
{
    return holding != placement->ignored && spans_cover(&holding->spans, position) &&
           may_host(placement, holding->component, holding->disk);
}

/* Adds an overflow copy for each component that is not in `is_placed`. With `one_by_one`, it adds
 * only those that are safe by themselves. */
static uint32_t add_overflow_copies(const struct placement_check *placement, uint64_t position,
                                    uint32_t is_placed, bool one_by_one, uint32_t disks[MAX_WIDTH])
{
    const struct holdings *holdings = &placement->view->holdings;
    for (const struct holding *each = holdings->items; each < holdings->items + holdings->count;
         each++) {
        if (is_placed & bit(each->component) || !is_overflow_copy(placement, each, position) ||
            (one_by_one && !placement_check_allows(placement, disks, each->component, each->disk)))
            continue;
        disks[each->component] = each->disk;
        is_placed |= bit(each->component);
    }
    return is_placed;
}

/* A component may have several overflow copies, of which only some are safe together with those of
 * the other components. Tries the ways to choose one for each of `left`, and leaves the first that
 * is safe in `disks`. */
static bool arrange(const struct placement_check *placement, uint64_t position, uint32_t left,
                    unsigned *tries, uint32_t disks[MAX_WIDTH])
{
    if (!left) {
        ++*tries;
        return is_safe(placement, disks);
    }
    const struct holdings *holdings = &placement->view->holdings;
    unsigned component = (unsigned)__builtin_ctz(left);
    for (size_t i = 0; i < holdings->count && *tries < MAX_ARRANGEMENTS; i++) {
        const struct holding *each = &holdings->items[i];
        if (each->component != component || !is_overflow_copy(placement, each, position))
            continue;
        disks[component] = each->disk;
        if (arrange(placement, position, left & ~bit(component), tries, disks))
            return true;
    }
    return false;
}

uint32_t placement_check_find(const struct placement_check *placement, uint64_t position,
                              uint32_t disks[MAX_WIDTH])
{
    const struct holdings *holdings = &placement->view->holdings;
    uint32_t at_home = 0;
    list_homes(placement, disks);
    for (size_t i = 0; i < holdings->count; i++) {
        const struct holding *each = &holdings->items[i];
        if (each != placement->ignored && is_home(placement, each) &&
            spans_cover(&each->spans, position)) {
            at_home |= bit(each->component);
            disks[each->component] = each->disk;
        }
    }
    if (!placement->supernode->may_overflow || at_home == low_bits(placement->view->width))
        return at_home;
    uint32_t with_all[MAX_WIDTH];
    memcpy(with_all, disks, sizeof with_all);
    uint32_t is_placed = add_overflow_copies(placement, position, at_home, false, with_all);
    if (is_safe(placement, with_all) ||
        arrange(placement, position, is_placed & ~at_home, &(unsigned){0}, with_all)) {
        memcpy(disks, with_all, sizeof with_all);
        return is_placed;
    }
    for (uint32_t before = UINT32_MAX; before != at_home;)
        at_home = add_overflow_copies(placement, position, before = at_home, true, disks);
    return at_home;
}

status placement_check_is_complete(const struct placement_check *placement, unsigned component,
                                   bool *is_complete)
{
    const struct holdings *holdings = &placement->view->holdings;
    struct spans joined = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < holdings->count; i++) {
        const struct holding *each = &holdings->items[i];
        if (each->component == component &&
            (is_home(placement, each) || may_host(placement, component, each->disk)))
            code = spans_append_all(&joined, &each->spans);
    }
    spans_normalise(&joined);
    *is_complete = code == OK && spans_reach(&joined, placement->view->newest);
    free(joined.items);
    return code;
}
