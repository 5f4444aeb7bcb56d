/* The store's health, put together from its chains and its disks. */
#include "proxyd/proxy_private.h"

#include "overlay/placement.h"

#include <stdlib.h>
#include <string.h>

enum {
    ASSESS_TRIES = 10
};

static const int64_t assess_pause_ns = 150 * MILLISECOND_NS;

void store_report_free(struct store_report *report)
{
    for (size_t i = 0; i < report->disk_count; i++) {
        free(report->disks[i].path);
        free(report->disks[i].node);
    }
    free(report->disks);
    free(report->layout);
    *report = (struct store_report){0};
}

struct inquiry {
    struct proxy *proxy;
    struct asking asking;
    struct chain_health *out;
    struct disk_numbers *stale;
    const struct map *map;
    struct chain_health *chains;
};

/* A server may hear a moment after us that a disk is back, and would raise a false alarm. */
static status assess_chain(void *context, size_t index)
{
    const struct inquiry *inquiry = context;
    struct proxy *proxy = inquiry->proxy;
    struct prefix prefix = supernode_prefix(inquiry->map->pb->supernodes[index]);
    struct chain_health *health = &inquiry->chains[index];
    for (unsigned tries = 1;; tries++) {
        TRY(proxy->transport->ops->assess(proxy->transport, prefix, inquiry->asking, health));
        if (tries == ASSESS_TRIES || (inquiry->asking.losses_only && !health->lost_blocks) ||
            health->disks_away <= coordinator_count_away(proxy->coordinator))
            return OK;
        env_sleep_ns(proxy->env, assess_pause_ns);
    }
}

static status assess_all(void *context, struct map *map)
{
    struct inquiry *inquiry = context;
    size_t count = map->pb->n_supernodes;
    inquiry->map = map;
    inquiry->chains = calloc(count, sizeof *inquiry->chains);
    status code = inquiry->chains ? proxy_fan_out(inquiry->proxy, count, assess_chain, inquiry)
                                  : error_memory();
    *inquiry->out = (struct chain_health){0};
    for (size_t i = 0; code == OK && i < count; i++) {
        chain_health_add(inquiry->out, &inquiry->chains[i]);
        for (unsigned c = 0; code == OK && inquiry->stale && c < map->pb->width; c++)
            if (inquiry->chains[i].stale_homes & bit(c))
                code = ARRAY_PUSH(inquiry->stale,
                                  component_home(map->pb->supernodes[i]->components[c]));
    }
    free(inquiry->chains);
    return code;
}

status proxy_assess(struct proxy *proxy, struct asking asking, struct chain_health *out,
                    struct disk_numbers *stale)
{
    return proxy_with_map(proxy, assess_all, &(struct inquiry){proxy, asking, out, .stale = stale});
}

/* The margin of what would be written now. */
static void assess_layout(struct proxy *proxy, const struct map *map, struct class_health *health)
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
        class_health_add(health, &(struct class_health){MAX(by_disk, 1), MAX(by_node, 1), 0, 0});
    }
}

static enum disk_condition condition_of(const struct map *map, uint32_t disk,
                                        const struct disk_status *found,
                                        const struct disk_numbers *stale)
{
    bool is_needed = map_disk_is_needed(map, disk);
    bool is_leaving = map->pb->disks[disk]->duty == PB__DISK_DUTY__DUTY_DRAINING;
    if (is_leaving && !is_needed)
        return CONDITION_DRAINED;
    if (found->state != DISK_OK)
        return found->state == DISK_ABSENT && !is_needed ? CONDITION_LOST
                                                         : (enum disk_condition)found->state;
    if (found->is_moved)
        return CONDITION_MOVED;
    if (is_leaving)
        return CONDITION_DRAINING;
    if (disk_numbers_have(stale, disk))
        return CONDITION_STALE;
    return found->is_full ? CONDITION_FULL : CONDITION_OK;
}

static const char *node_of(const struct map *map, uint32_t server)
{
    for (size_t i = 0; i < map->pb->n_disks; i++)
        if (map->pb->disks[i]->server == server)
            return map->pb->disks[i]->node;
    return "";
}

static status describe_disk(struct proxy *proxy, const struct map *map, uint32_t disk,
                            const struct disk_numbers *stale, struct store_report *report)
{
    const Pb__Disk *named = map->pb->disks[disk];
    struct disk_status found = {0};
    if (named->duty == PB__DISK_DUTY__DUTY_REMOVED)
        return OK;
    TRY(proxy->transport->ops->describe(proxy->transport, disk, &found));
    struct disk_report *out = &report->disks[report->disk_count++];
    *out = (struct disk_report){strdup(found.path),
                                strdup(found.is_moved ? node_of(map, found.host) : named->node),
                                condition_of(map, disk, &found, stale),
                                found.used_bytes,
                                found.capacity_bytes,
                                disk,
                                {0},
                                found.written_bytes,
                                found.read_bytes,
                                found.room_bytes};
    memcpy(out->id, named->id.data, ID_BYTES);
    if (out->state == CONDITION_STALE || out->state == CONDITION_MOVED ||
        (found.state != DISK_OK && map_disk_is_needed(map, disk)))
        report->health = MAX(report->health, HEALTH_DEGRADED);
    return out->path && out->node ? OK : error_memory();
}

static void report_classes(struct proxy *proxy, const struct map *map, struct chain_health *health,
                           struct store_report *report)
{
    bool has_data = false;
    for (unsigned m = 1; m < map->pb->width; m++)
        has_data |= health->classes[m].fatal_disks != 0;
    /* A cluster is never empty, and the records of its keys are far stronger than a backup. */
    if (!has_data || map_is_cluster(map))
        assess_layout(proxy, map, &health->classes[map->pb->redundancy]);

    struct class_health all = {0};
    for (unsigned m = 1; m < map->pb->width; m++) {
        const struct class_health *each = &health->classes[m];
        class_health_add(&all, each);
        if (each->fatal_disks)
            report->classes[report->class_count++] =
                (struct class_report){m, each->fatal_disks - 1, each->fatal_nodes - 1,
                                      each->missing_bytes, each->moving_bytes};
    }
    report->lost_blocks = health->lost_blocks;
    report->pending_bytes = all.missing_bytes + all.moving_bytes;
    report->survives_disks = health->lost_blocks ? 0 : all.fatal_disks - 1;
    report->survives_nodes = health->lost_blocks ? 0 : all.fatal_nodes - 1;
    report->health = health->lost_blocks                           ? HEALTH_LOST
                     : all.missing_bytes || health->stranded_bytes ? HEALTH_DEGRADED
                                                                   : HEALTH_HEALTHY;
}

static uint64_t seconds_to_settle(const struct proxy *proxy, const struct map *map)
{
    int64_t wall_ns = env_wall_ns(proxy->env);
    uint64_t settle_seconds = map_tuning(map).settle_seconds, longest = 0;
    for (size_t i = 0; i < map->pb->n_supernodes; i++) {
        for (size_t c = 0; c < map->pb->width; c++) {
            int64_t since_ns =
                component_last_stay(map->pb->supernodes[i]->components[c])->standing_in_since_ns;
            uint64_t passed = wall_ns > since_ns ? (uint64_t)(wall_ns - since_ns) / SECOND_NS : 0;
            if (since_ns)
                longest = MAX(longest, settle_seconds - MIN(settle_seconds, passed));
        }
    }
    return longest;
}

static status report_layout(const struct map *map, struct store_report *report)
{
    if (!(report->layout = calloc(map->pb->n_supernodes, sizeof *report->layout)))
        return error_memory();
    for (; report->layout_count < map->pb->n_supernodes; report->layout_count++) {
        const Pb__Supernode *supernode = map->pb->supernodes[report->layout_count];
        struct supernode_report *out = &report->layout[report->layout_count];
        out->prefix = supernode_prefix(supernode);
        out->writer = supernode_writer_disk(supernode);
        for (unsigned c = 0; c < map->pb->width; c++)
            out->homes[c] = component_home(supernode->components[c]);
    }
    return OK;
}

static status fill_report(struct proxy *proxy, struct disk_numbers *stale,
                          struct store_report *report)
{
    struct chain_health health;
    struct backlog backlog;
    TRY(proxy_assess(proxy, (struct asking){0}, &health, stale));
    TRY(proxy_mend(proxy, MEND_PEEK, &backlog));
    struct map *map = coordinator_map(proxy->coordinator);
    *report = (struct store_report){
        .width = map->pb->width,
        .redundancy = map->pb->redundancy,
        .supernodes = (unsigned)map->pb->n_supernodes,
        .rate_bytes = backlog.rate_bytes,
        .settling_seconds = map_is_cluster(map) ? seconds_to_settle(proxy, map) : 0,
        .tuning = map_tuning(map),
        .disks = calloc(map->pb->n_disks, sizeof *report->disks),
    };
    report_classes(proxy, map, &health, report);
    status code = report->disks ? report_layout(map, report) : error_memory();
    for (uint32_t disk = 0; code == OK && disk < map->pb->n_disks; disk++)
        code = describe_disk(proxy, map, disk, stale, report);
    map_release(map);
    return code;
}

status proxy_status(struct proxy *proxy, struct store_report *report)
{
    *report = (struct store_report){0};
    struct disk_numbers stale = {0};
    status code = fill_report(proxy, &stale, report);
    free(stale.items);
    if (code != OK)
        store_report_free(report);
    return code;
}
