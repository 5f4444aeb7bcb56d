#include "storaged/chain/term_disks.h"

static bool has_stay_changed(struct coordinator *coordinator, const Pb__Supernode *supernode,
                             uint64_t version)
{
    for (size_t c = 0; c < supernode->n_components; c++) {
        const Pb__Component *component = supernode->components[c];
        for (size_t s = 0; s < component->n_stays; s++)
            if (coordinator_disk_version(coordinator, component->stays[s]->disk) > version)
                return true;
    }
    return false;
}

static bool has_host_changed(struct coordinator *coordinator, const struct view *view,
                             const struct map *map, uint64_t version)
{
    for (size_t i = 0; i < view->holdings.count; i++) {
        const struct holding *holding = &view->holdings.items[i];
        if (holding->spans.count && coordinator_disk_version(coordinator, holding->disk) > version)
            return true;
    }
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        if (coordinator_disk_version(coordinator, disk) > version && !view_answered(view, disk) &&
            coordinator_disk_is_up(coordinator, disk))
            return true;
    return false;
}

bool term_disks_have_changed(struct coordinator *coordinator, const struct view *view,
                             const struct map *term_map, uint64_t version)
{
    SCOPED_MAP *map = coordinator_map(coordinator);
    const Pb__Supernode *supernode = map_find(map, view->prefix);
    if (!supernode || has_stay_changed(coordinator, supernode, version))
        return true;
    if (view_has_open_decision(view) &&
        has_stay_changed(coordinator, map_find(term_map, view->prefix), version))
        return true;
    return supernode->may_overflow && has_host_changed(coordinator, view, map, version);
}
