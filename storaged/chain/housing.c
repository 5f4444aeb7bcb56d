#include "storaged/chain/housing.h"

#include "cluster/map/margin.h"

#include <stdlib.h>
#include <string.h>

enum {
    MAX_ARRANGEMENTS = 256 /* tried for one synchrun */
};

static bool is_home(const struct housing *housing, const struct holding *holding)
{
    return holding->disk == component_home(housing->supernode->components[holding->component]);
}

/* What is in the trail is on its way home, unless old data is to stay where it is. */
static bool may_host(const struct housing *housing, unsigned component, uint32_t disk)
{
    const Pb__Map *pb = housing->map->pb;
    return housing->supernode->lodges && disk < pb->n_disks &&
           pb->disks[disk]->duty == PB__DISK_DUTY__DUTY_SERVING &&
           (pb->keeps_old_data ||
            !component_has_disk(housing->supernode->components[component], disk)) &&
           coordinator_disk_is_up(housing->coordinator, disk);
}

/* A stand-in has no old data, so it does not make a lodger on its disk less safe. */
static void list_homes(const struct housing *housing, uint32_t disks[MAX_WIDTH])
{
    const Pb__Supernode *supernode = housing->supernode;
    for (unsigned c = 0; c < housing->view->width; c++)
        disks[c] =
            (supernode->lodges ? component_own_home : component_home)(supernode->components[c]);
}

static bool is_safe(const struct housing *housing, const uint32_t disks[MAX_WIDTH])
{
    uint32_t homes[MAX_WIDTH];
    list_homes(housing, homes);
    return margin_is_as_safe(housing->map, disks, homes);
}

bool housing_allows(const struct housing *housing, const uint32_t disks[MAX_WIDTH],
                    unsigned component, uint32_t host)
{
    uint32_t after[MAX_WIDTH];
    const Pb__Component *own = housing->supernode->components[component];
    memcpy(after, disks, housing->view->width * sizeof *after);
    after[component] = host;
    return (host == component_home(own) || !component_has_disk(own, host) ||
            housing->map->pb->keeps_old_data) &&
           is_safe(housing, after);
}

static bool is_lodger(const struct housing *housing, const struct holding *holding,
                      uint64_t position)
{
    return holding != housing->ignored && spans_cover(&holding->spans, position) &&
           may_host(housing, holding->component, holding->disk);
}

/* Adds a lodger for each component that is not in `housed`; with `one_by_one`, only where that is
 * safe by itself. */
static uint32_t add_lodgers(const struct housing *housing, uint64_t position, uint32_t housed,
                            bool one_by_one, uint32_t disks[MAX_WIDTH])
{
    const struct holdings *holdings = &housing->view->holdings;
    for (const struct holding *each = holdings->items; each < holdings->items + holdings->count;
         each++) {
        if (housed & bit(each->component) || !is_lodger(housing, each, position) ||
            (one_by_one && !housing_allows(housing, disks, each->component, each->disk)))
            continue;
        disks[each->component] = each->disk;
        housed |= bit(each->component);
    }
    return housed;
}

/* A component may have several lodgers, of which only some go with those of the others. Tries the
 * ways to choose one for each of `left`, and leaves the first that is safe in `disks`. */
static bool arrange(const struct housing *housing, uint64_t position, uint32_t left,
                    unsigned *tries, uint32_t disks[MAX_WIDTH])
{
    if (!left) {
        ++*tries;
        return is_safe(housing, disks);
    }
    const struct holdings *holdings = &housing->view->holdings;
    unsigned component = (unsigned)__builtin_ctz(left);
    for (size_t i = 0; i < holdings->count && *tries < MAX_ARRANGEMENTS; i++) {
        const struct holding *each = &holdings->items[i];
        if (each->component != component || !is_lodger(housing, each, position))
            continue;
        disks[component] = each->disk;
        if (arrange(housing, position, left & ~bit(component), tries, disks))
            return true;
    }
    return false;
}

uint32_t housing_find(const struct housing *housing, uint64_t position, uint32_t disks[MAX_WIDTH])
{
    const struct holdings *holdings = &housing->view->holdings;
    uint32_t at_home = 0;
    list_homes(housing, disks);
    for (size_t i = 0; i < holdings->count; i++) {
        const struct holding *each = &holdings->items[i];
        if (each != housing->ignored && is_home(housing, each) &&
            spans_cover(&each->spans, position)) {
            at_home |= bit(each->component);
            disks[each->component] = each->disk;
        }
    }
    if (!housing->supernode->lodges || at_home == low_bits(housing->view->width))
        return at_home;
    uint32_t with_all[MAX_WIDTH];
    memcpy(with_all, disks, sizeof with_all);
    uint32_t housed = add_lodgers(housing, position, at_home, false, with_all);
    if (is_safe(housing, with_all) ||
        arrange(housing, position, housed & ~at_home, &(unsigned){0}, with_all)) {
        memcpy(disks, with_all, sizeof with_all);
        return housed;
    }
    for (uint32_t before = UINT32_MAX; before != at_home;)
        at_home = add_lodgers(housing, position, before = at_home, true, disks);
    return at_home;
}

status housing_is_complete(const struct housing *housing, unsigned component, bool *is_complete)
{
    const struct holdings *holdings = &housing->view->holdings;
    struct spans joined = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < holdings->count; i++) {
        const struct holding *each = &holdings->items[i];
        if (each->component == component &&
            (is_home(housing, each) || may_host(housing, component, each->disk)))
            code = spans_append_all(&joined, &each->spans);
    }
    spans_normalise(&joined);
    *is_complete = code == OK && spans_reach(&joined, housing->view->newest);
    free(joined.items);
    return code;
}
