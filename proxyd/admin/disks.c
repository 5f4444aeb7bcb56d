#include "proxyd/admin/disks.h"

#include "base/text/text.h"
#include "base/text/units.h"
#include "cluster/map/failure_margin.h"
#include "cluster/membership/map_controller.h"
#include "proxyd/admin/rebuild.h"
#include "proxyd/read/health.h"

#include <inttypes.h>
#include <string.h>

/* Acts on the changed disks at once. A cluster's map controller would do so a moment later. */
static status run_map_controller(struct proxy *proxy)
{
    bool changed;
    proxy->coordinator->ops->refresh(proxy->coordinator);
    return map_control_step(proxy->env, proxy->coordinator, proxy->transport,
                            (struct map_control){.may_split = proxy->is_cluster}, &changed);
}

/* The disk whose server is to take the new one: that which had its path, or else any of the node.
 */
static status find_sibling(const struct map *map, const char *node, const char *path,
                           uint32_t *sibling)
{
    if (!*node && margin_count_domains(map, DOMAIN_NODE, NULL) > 1)
        return error_new(ERR_INVALID, "say with --node which node the disk is on");
    *sibling = NO_DISK;
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++) {
        const Pb__Disk *each = map_disk(map, disk);
        if ((!*node || strcmp(each->node, node) == 0) &&
            (*sibling == NO_DISK ||
             slice_compare(slice_of_field(each->path), text_slice(path)) == 0))
            *sibling = disk;
    }
    return *sibling != NO_DISK
               ? OK
               : error_new(ERR_MISSING,
                           "the store has no node '%s'; 'sherd cluster enrol' adds one", node);
}

status proxy_add_disk(struct proxy *proxy, const char *node, const char *path,
                      uint64_t capacity_bytes)
{
    uint32_t sibling;
    SCOPED_MAP *map = coordinator_map(proxy->coordinator);
    status code = find_sibling(map, node, path, &sibling);
    TRY(code);
    TRY(proxy->coordinator->ops->may_claim(proxy->coordinator));
    TRY(proxy->transport->admin->add_disk(proxy->transport, sibling, path, capacity_bytes));
    return run_map_controller(proxy);
}

struct duty_change {
    const struct disk_numbers *disks;
    Pb__DiskDuty duty;
};

static status set_duty(void *context, struct map *draft)
{
    const struct duty_change *order = context;
    for (size_t i = 0; i < order->disks->count; i++) {
        if (order->disks->items[i] >= map_disk_count(draft))
            return error_new(ERR_INVALID, "there is no such disk");
        Pb__Disk *disk = map_disk(draft, order->disks->items[i]);
        disk->duty = MAX(disk->duty, order->duty);
    }
    return OK;
}

status proxy_add_used_bytes(struct proxy *proxy, const struct map *map, uint64_t *bytes)
{
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++) {
        struct disk_status found = {0};
        TRY(proxy->transport->disk->describe(proxy->transport, disk, &found));
        *bytes += found.used_bytes;
    }
    return OK;
}

/* What the disks hold, and what would be left of the store without some. */
struct disk_totals {
    size_t staying;
    uint64_t used_bytes, staying_capacity_bytes;
    bool any_absent; /* of those that leave and are needed */
};

static status add_up_disks(struct proxy *proxy, const struct disk_numbers *leaving,
                           struct disk_totals *out)
{
    SCOPED_MAP *map = coordinator_map(proxy->coordinator);
    status code = OK;
    *out = (struct disk_totals){0};
    for (uint32_t disk = 0; code == OK && disk < map_disk_count(map); disk++) {
        struct disk_status found = {0};
        if (map_disk_is_removed(map, disk))
            continue;
        code = proxy->transport->disk->describe(proxy->transport, disk, &found);
        out->used_bytes += found.used_bytes;
        if (disk_numbers_have(leaving, disk)) {
            out->any_absent |= found.state != DISK_OK && map_disk_is_needed(map, disk);
        } else if (found.state == DISK_OK && map_disk_serves(map, disk)) {
            out->staying++;
            out->staying_capacity_bytes +=
                found.capacity_bytes ? found.capacity_bytes : UINT64_C(1) << 46;
        }
    }
    if (code == OK && out->staying == 0)
        return error_new(ERR_REFUSED, "no disk would be left, and so no snapshot; add one first");
    return code;
}

static status begin_drain(struct proxy *proxy, const struct disk_numbers *disks)
{
    TRY(coordinator_change(proxy->coordinator, set_duty,
                           &(struct duty_change){disks, PB__DISK_DUTY__DUTY_DRAINING}));
    return run_map_controller(proxy);
}

status proxy_drain_disks(struct proxy *proxy, const struct disk_numbers *disks)
{
    struct disk_totals totals;
    TRY(add_up_disks(proxy, disks, &totals));
    if (totals.used_bytes > totals.staying_capacity_bytes - totals.staying_capacity_bytes / 32)
        return error_new(
            ERR_FULL, "the other disks have room for %s, and the store holds %s; add one first",
            size_format(totals.staying_capacity_bytes).text, size_format(totals.used_bytes).text);
    return begin_drain(proxy, disks);
}

static status check_loss(struct proxy *proxy, const struct disk_numbers *disks, bool minds_absent)
{
    struct chain_health now, then;
    Pb__ChainQuery query = {.losses_only = true};
    TRY(proxy_assess(proxy, query, &now));
    query.without = disks->items;
    query.n_without = disks->count;
    TRY(proxy_assess(proxy, query, &then));
    if (then.lost_blocks > now.lost_blocks)
        return error_new(ERR_CORRUPT, "that would lose %" PRIu64 " block(s); drain it first",
                         then.lost_blocks - now.lost_blocks);
    if (now.lost_blocks && minds_absent)
        return error_new(
            ERR_CORRUPT,
            "%" PRIu64 " block(s) cannot be rebuilt without the absent disks; bring "
            "them back or run 'sherd scrub', or give --force if they are gone for good",
            now.lost_blocks);
    return OK;
}

static size_t count_removed(const struct map *map)
{
    size_t count = 0;
    for (size_t disk = 0; disk < map_disk_count(map); disk++)
        count += map_disk_is_removed(map, disk);
    return count;
}

struct removal {
    struct duty_change order;
    size_t removed_before; /* when the loss was checked */
};

static status remove_in_draft(void *context, struct map *draft)
{
    struct removal *removal = context;
    if (count_removed(draft) != removal->removed_before)
        return error_new(ERR_RETRY, "another disk was removed meanwhile; try again");
    return set_duty(&removal->order, draft);
}

status proxy_remove_disks(struct proxy *proxy, const struct disk_numbers *disks, bool force)
{
    struct disk_totals totals;
    SCOPED_MAP *map = coordinator_map(proxy->coordinator);
    struct removal removal = {{disks, PB__DISK_DUTY__DUTY_REMOVED}, count_removed(map)};
    TRY(add_up_disks(proxy, disks, &totals));
    TRY(check_loss(proxy, disks, totals.any_absent && !force));
    /* A backup may be writing to them. Once new terms have fenced that, the answer holds. */
    TRY(begin_drain(proxy, disks));
    TRY(proxy_await_writers(proxy));
    TRY(check_loss(proxy, disks, false));
    TRY(coordinator_change(proxy->coordinator, remove_in_draft, &removal));
    /* A cluster's servers wipe the labels as soon as they see the map. */
    Pb__MaintainReply backlog;
    if (!proxy->is_cluster && proxy_maintain(proxy, MAINTAIN_LABELS, &backlog) != OK)
        env_log(proxy->env, LOG_WARNING, "cannot repair a label: %s", error_message());
    return OK;
}

static status tune(void *context, struct map *draft)
{
    const Pb__Tuning *changes = context;
    Pb__MapSettings *settings = map_settings(draft);
    settings->settle_seconds =
        changes->settle_seconds ? changes->settle_seconds : settings->settle_seconds;
    settings->scrub_seconds =
        changes->scrub_seconds ? changes->scrub_seconds : settings->scrub_seconds;
    settings->collect_seconds =
        changes->collect_seconds ? changes->collect_seconds : settings->collect_seconds;
    settings->component_bytes =
        changes->component_bytes ? changes->component_bytes : settings->component_bytes;
    if (changes->redundancy) {
        settings->is_redundancy_automatic = changes->redundancy == REDUNDANCY_AUTOMATIC;
        if (!settings->is_redundancy_automatic && changes->redundancy >= settings->width)
            return error_new(ERR_INVALID, "at width %u the redundancy must be from 1 to %u",
                             settings->width, settings->width - 1);
        margin_set_redundancy(draft, settings->is_redundancy_automatic
                                         ? margin_suggest_redundancy(draft)
                                         : (unsigned)changes->redundancy);
    }
    if (changes->moving)
        settings->keeps_old_data = changes->moving == MOVING_OFF;
    for (size_t i = 0; settings->keeps_old_data && i < map_supernode_count(draft); i++)
        supernode_allow_overflow(map_supernode(draft, i));
    if (changes->rate_bytes)
        settings->rate_bytes = changes->rate_bytes == UINT64_MAX ? 0 : changes->rate_bytes;
    return OK;
}

status proxy_tune(struct proxy *proxy, const Pb__Tuning *changes)
{
    return coordinator_change(proxy->coordinator, tune, (void *)changes);
}
