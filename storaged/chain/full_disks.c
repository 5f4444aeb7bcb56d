#include "storaged/chain/full_disks.h"

#include "cluster/map/failure_margin.h"
#include "cluster/map/placement.h"
#include "cluster/membership/disk_inventory.h"

#include <stdlib.h>

struct review {
    const struct server_context *server;
    unsigned refused_class;
    struct disk_inventory inventory;
};

static status move_component(const struct review *review, struct map *draft)
{
    bool *up =
        coordinator_disks_with(review->server->coordinator, draft, DISK_FLAG_UP | DISK_FLAG_LEASED);
    status code =
        up ? placement_repair_all(draft, up, env_wall_ns(review->server->env), &(bool){false})
           : error_memory();
    free(up);
    return code;
}

static bool takes_write(const struct map *map, unsigned redundancy)
{
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        const Pb__Supernode *supernode = map_supernode(map, i);
        if (map_disk(map, component_home(supernode->components[0]))->intake != INTAKE_OPEN ||
            !margin_is_kept(map, supernode, redundancy))
            return false;
    }
    return true;
}

static status pass_over_full(const struct review *review, struct map *draft, bool *has_changed)
{
    struct map *trial;
    TRY(map_copy(draft, &trial));
    bool helps = disk_inventory_mark_full(&review->inventory, trial) &&
                 move_component(review, trial) == OK && takes_write(trial, review->refused_class);
    map_release(trial);
    *has_changed |= helps && disk_inventory_mark_full(&review->inventory, draft);
    return OK;
}

/* ERR_UNCHANGED if there is nothing to change. */
static status review_in_draft(void *context, struct map *draft)
{
    const struct review *review = context;
    bool has_changed = disk_inventory_apply(&review->inventory, draft);
    if (review->refused_class)
        TRY(pass_over_full(review, draft, &has_changed));
    return has_changed ? move_component(review, draft)
                       : error_new(ERR_UNCHANGED, "the disks are as they were");
}

uint64_t storage_intake_version(const struct server_context *server)
{
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    uint64_t version = 0;
    for (size_t disk = 0; disk < map_disk_count(map); disk++)
        version = version * 31 + map_disk(map, disk)->intake;
    return version;
}

status storage_review_intake(const struct server_context *server, unsigned refused_class)
{
    struct review review = {server, refused_class, {0}};
    struct coordinator *coordinator = server->coordinator;
    SCOPED_MAP *map = coordinator_map(coordinator);
    status code = disk_inventory_take(&review.inventory, map, server->transport, server->pool);
    if (code == OK)
        code = coordinator_change(coordinator, review_in_draft, &review);
    disk_inventory_free(&review.inventory);
    return code == ERR_UNCHANGED ? OK : code;
}

status intake_check_margin(const struct server_context *server, const struct map *map,
                           const Pb__Supernode *supernode, unsigned redundancy)
{
    for (size_t c = 0; c < supernode->n_components; c++) {
        uint32_t own = component_own_home(supernode->components[c]);
        enum intake intake = map_disk(map, own)->intake;
        char path[PATH_MAX];
        if ((intake != INTAKE_FULL && intake != INTAKE_NO_SPACE) ||
            !coordinator_disk_is_up(server->coordinator, own))
            continue;
        if (margin_is_kept(map, supernode, redundancy))
            return OK;
        TRY(map_disk_path(map, own, server->folder, path));
        return error_new(ERR_FULL, "disk %s is full, and the others cannot keep the margin", path);
    }
    return OK;
}
