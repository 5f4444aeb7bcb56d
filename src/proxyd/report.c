/* The store's health, put together from its chains and its disks. */
#include "proxyd/proxy_private.h"

#include "overlay/placement.h"

#include <stdlib.h>
#include <string.h>

void store_report_free(struct store_report *report)
{
    for (size_t i = 0; i < report->disk_count; i++) {
        free(report->disks[i].path);
        free(report->disks[i].node);
    }
    free(report->disks);
    *report = (struct store_report){0};
}

struct inquiry {
    struct proxy *proxy;
    const struct map *map;
    bool losses_only;
    struct chain_health *chains;
};

static status assess_chain(void *context, size_t index)
{
    const struct inquiry *inquiry = context;
    struct transport *transport = inquiry->proxy->transport;
    return transport->ops->assess(transport, supernode_prefix(inquiry->map->pb->supernodes[index]),
                                  inquiry->losses_only, &inquiry->chains[index]);
}

status proxy_assess(struct proxy *proxy, bool losses_only, struct chain_health *out)
{
    struct map *map = coordinator_map(proxy->coordinator);
    size_t count = map->pb->n_supernodes;
    struct inquiry inquiry = {proxy, map, losses_only, calloc(count, sizeof *inquiry.chains)};
    status code =
        inquiry.chains ? proxy_fan_out(proxy, count, assess_chain, &inquiry) : error_memory();
    *out = (struct chain_health){.fatal_disks = UINT32_MAX, .fatal_nodes = UINT32_MAX};
    for (size_t i = 0; code == OK && i < count; i++) {
        out->fatal_disks = MIN(out->fatal_disks, inquiry.chains[i].fatal_disks);
        out->fatal_nodes = MIN(out->fatal_nodes, inquiry.chains[i].fatal_nodes);
        out->pending_bytes += inquiry.chains[i].pending_bytes;
        out->lost_blocks += inquiry.chains[i].lost_blocks;
    }
    free(inquiry.chains);
    map_release(map);
    return code;
}

/* An empty store answers for what would be written to it. */
static void assess_layout(struct proxy *proxy, const struct map *map, struct chain_health *health)
{
    for (size_t i = 0; i < map->pb->n_supernodes; i++) {
        uint32_t disks[MAX_WIDTH], up = 0;
        for (unsigned c = 0; c < map->pb->width; c++) {
            disks[c] = component_home(map->pb->supernodes[i]->components[c]);
            up |= coordinator_disk_is_up(proxy->coordinator, disks[c]) ? bit(c) : 0;
        }
        unsigned needed = map->pb->width - map->pb->redundancy;
        uint32_t by_disk = placement_fatal_count(map, disks, up, needed, false);
        uint32_t by_node = placement_fatal_count(map, disks, up, needed, true);
        health->fatal_disks = MIN(health->fatal_disks, MAX(by_disk, 1));
        health->fatal_nodes = MIN(health->fatal_nodes, MAX(by_node, 1));
    }
}

static status describe_disk(struct proxy *proxy, const struct map *map, uint32_t disk,
                            struct store_report *report)
{
    struct disk_status found = {0};
    TRY(proxy->transport->ops->describe(proxy->transport, disk, &found));
    struct disk_report *out = &report->disks[report->disk_count++];
    *out =
        (struct disk_report){strdup(found.path), strdup(map->pb->disks[disk]->node),
                             disk_state_name(found.state), found.used_bytes, found.capacity_bytes};
    if (found.state != DISK_OK && report->health == HEALTH_HEALTHY)
        report->health = HEALTH_DEGRADED;
    return out->path && out->node ? OK : error_memory();
}

static status fill_report(struct proxy *proxy, const struct map *map, struct store_report *report)
{
    struct chain_health health;
    TRY(proxy_assess(proxy, false, &health));
    /* A cluster is never empty, and the records of its keys are far stronger than a backup. */
    if (health.fatal_disks == UINT32_MAX || map->pb->n_servers > 0)
        assess_layout(proxy, map, &health);
    *report = (struct store_report){
        .health = health.lost_blocks     ? HEALTH_LOST
                  : health.pending_bytes ? HEALTH_DEGRADED
                                         : HEALTH_HEALTHY,
        .survives_disks = health.lost_blocks ? 0 : health.fatal_disks - 1,
        .survives_nodes = health.lost_blocks ? 0 : health.fatal_nodes - 1,
        .width = map->pb->width,
        .redundancy = map->pb->redundancy,
        .supernodes = (unsigned)map->pb->n_supernodes,
        .pending_bytes = health.pending_bytes,
        .lost_blocks = health.lost_blocks,
        .disks = calloc(map->pb->n_disks, sizeof *report->disks),
    };
    if (!report->disks)
        return error_memory();
    for (uint32_t disk = 0; disk < map->pb->n_disks; disk++)
        TRY(describe_disk(proxy, map, disk, report));
    return OK;
}

status proxy_status(struct proxy *proxy, struct store_report *report)
{
    *report = (struct store_report){0};
    struct map *map = coordinator_map(proxy->coordinator);
    status code = fill_report(proxy, map, report);
    map_release(map);
    if (code != OK)
        store_report_free(report);
    return code;
}
