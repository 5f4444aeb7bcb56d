#include "storaged/repair/health_totals.h"

#include <stdlib.h>
#include <string.h>

struct kept_totals {
    struct health_totals totals;
    size_t basis_size;
    uint8_t basis[];
};

static void put_disk(struct coordinator *coordinator, const struct map *map, uint32_t number,
                     struct buffer *out)
{
    buffer_put_u32(out, number);
    buffer_put_u8(out, coordinator_disk_is_up(coordinator, number));
    buffer_put_u64(out, coordinator_disk_version(coordinator, number));
    if (number >= map_disk_count(map))
        return;
    const Pb__Disk *disk = map_disk(map, number);
    buffer_put_u32(out, disk->duty);
    buffer_put_u32(out, disk->device);
    buffer_put(out, disk->node, strlen(disk->node) + 1);
}

/* A rewritten container leaves dead rows out, which changes the index's summaries. */
static uint64_t count_installs(const struct disk_list *disks)
{
    uint64_t installs = 0;
    for (size_t i = 0; i < disks->count; i++) {
        monitor_lock(disks->items[i]->monitor);
        installs += disks->items[i]->installs;
        monitor_unlock(disks->items[i]->monitor);
    }
    return installs;
}

status health_totals_basis(const struct lookup *lookup, const struct map *map, struct buffer *out)
{
    const struct server_context *server = lookup->server;
    const struct view *view = lookup->view;
    const Pb__Supernode *supernode = map_find(map, view->prefix);
    buffer_put_u64(out, view->series);
    buffer_put_u8(out, lookup->any_damage);
    buffer_put_u64(out, index_damage_version(server->index));
    buffer_put_u64(out, count_installs(server->disks));
    buffer_put_u32(out, view_components_away(view, map, server->coordinator));
    buffer_put_u32(out, map_settings(map)->redundancy);
    buffer_put_u32(out, map_settings(map)->outgrown_classes);
    buffer_put_u32(out, map_settings(map)->keeps_old_data);
    for (size_t i = 0; i < view->holdings.count; i++)
        put_disk(server->coordinator, map, view->holdings.items[i].disk, out);
    for (size_t c = 0; c < supernode->n_components; c++)
        for (size_t s = 0; s < supernode->components[c]->n_stays; s++)
            put_disk(server->coordinator, map, supernode->components[c]->stays[s]->disk, out);
    TRY(buffer_status(out));
    return message_pack(&supernode->base, out);
}

void health_totals_recall(struct chain *chain, struct slice basis, struct health_totals *out)
{
    monitor_lock(chain->monitor);
    const struct kept_totals *kept = chain->health_totals;
    if (kept && slice_compare((struct slice){kept->basis, kept->basis_size}, basis) == 0)
        *out = kept->totals;
    monitor_unlock(chain->monitor);
}

status health_totals_keep(struct chain *chain, struct slice basis,
                          const struct health_totals *totals)
{
    struct kept_totals *kept = malloc(sizeof *kept + basis.size);
    if (!kept)
        return error_memory();
    kept->totals = *totals;
    kept->basis_size = basis.size;
    memcpy(kept->basis, basis.data, basis.size);
    monitor_lock(chain->monitor);
    struct kept_totals *old = chain->health_totals;
    chain->health_totals = kept;
    monitor_unlock(chain->monitor);
    free(old);
    return OK;
}
