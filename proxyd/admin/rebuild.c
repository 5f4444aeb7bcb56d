#include "proxyd/admin/rebuild.h"

#include "cluster/membership/map_controller.h"
#include "proxyd/send_gc_calls.h"

#include <stdlib.h>

enum {
    MAX_STALLS = 20,
    MAX_FRESH_STARTS = 4
};

static const int64_t stall_pause_ns = 50 * MILLISECOND_NS;
static const int64_t repair_pause_ns = 500 * MILLISECOND_NS;

struct maintenance_round {
    struct transport *transport;
    enum maintenance_order order;
    struct disk_numbers disks; /* one of each server */
    Pb__MaintainReply *backlogs;
};

static status list_servers(struct proxy *proxy, struct disk_numbers *disks)
{
    SCOPED_MAP *map = coordinator_map(proxy->coordinator);
    status code = OK;
    for (uint32_t disk = 0; code == OK && disk < map_disk_count(map); disk++) {
        size_t i = 0;
        while (i < disks->count &&
               map_disk(map, disks->items[i])->server != map_disk(map, disk)->server)
            i++;
        if (i == disks->count && coordinator_disk_is_in_place(proxy->coordinator, disk))
            code = ARRAY_PUSH(disks, disk);
    }
    return code;
}

static status order_server(void *context, size_t index)
{
    const struct maintenance_round *round = context;
    status code = round->transport->admin->maintain(round->transport, round->disks.items[index],
                                                    round->order, &round->backlogs[index]);
    if (code != OK)
        round->backlogs[index] = (Pb__MaintainReply){0};
    return round->order == MAINTAIN_REPORT ? OK : code;
}

status proxy_maintain(struct proxy *proxy, enum maintenance_order order, Pb__MaintainReply *out)
{
    struct maintenance_round round = {.transport = proxy->transport, .order = order};
    *out = (Pb__MaintainReply){0};
    status code = list_servers(proxy, &round.disks);
    if (code == OK && !(round.backlogs = calloc(round.disks.count + 1, sizeof *round.backlogs)))
        code = error_memory();
    if (code == OK)
        code = proxy_fan_out(proxy, round.disks.count, order_server, &round);
    for (size_t i = 0; round.backlogs && i < round.disks.count; i++) {
        out->busy |= round.backlogs[i].busy;
        out->repaired_labels += round.backlogs[i].repaired_labels;
        out->chains += round.backlogs[i].chains;
        out->pending_bytes += round.backlogs[i].pending_bytes;
        out->rate_bytes += round.backlogs[i].rate_bytes;
        out->freed_bytes += round.backlogs[i].freed_bytes;
        out->repaired_fragments += round.backlogs[i].repaired_fragments;
    }
    free(round.disks.items);
    free(round.backlogs);
    return code;
}

/* Sets `is_quiet` if the map needed no change, and stayed as it was. */
static status work(struct proxy *proxy, const Pb__RebuildProgress *progress,
                   Pb__MaintainReply *backlog, bool *is_quiet)
{
    struct coordinator *coordinator = proxy->coordinator;
    struct map_control how = {progress->scope == REBUILD_ALL, true};
    bool changed = false;
    coordinator->ops->refresh(coordinator);
    SCOPED_MAP *before = coordinator_map(coordinator);
    status code = progress->scope == REBUILD_REPAIR
                      ? OK
                      : map_control_step(proxy->env, coordinator, proxy->transport, how, &changed);
    if (code == OK)
        code = proxy_maintain(proxy, progress->has_begun ? MAINTAIN_STEP : MAINTAIN_RETRY, backlog);
    if (code == OK && !backlog->busy)
        coordinator->ops->refresh(coordinator);
    SCOPED_MAP *after = coordinator_map(coordinator);
    *is_quiet = !changed && map_version(before) == map_version(after);
    if (code == OK && *is_quiet && !backlog->busy && backlog->chains != map_supernode_count(after))
        code = error_new(ERR_UNAVAILABLE, "some supernode has no writer");
    return code;
}

bool proxy_retry_after_repair(struct proxy *proxy, status outcome, unsigned *fresh_starts)
{
    if (outcome != ERR_CORRUPT || *fresh_starts >= MAX_FRESH_STARTS)
        return false;
    ++*fresh_starts;
    if (proxy->is_cluster)
        env_sleep_ns(proxy->env, repair_pause_ns);
    return true;
}

status proxy_stall(struct proxy *proxy, status outcome, unsigned *stalls)
{
    if (++*stalls >= MAX_STALLS)
        return proxy->is_cluster ? ERR_UNAVAILABLE : outcome;
    env_sleep_ns(proxy->env, stall_pause_ns);
    return OK;
}

status proxy_rebuild_step(struct proxy *proxy, Pb__RebuildProgress *progress)
{
    Pb__MaintainReply backlog = {0};
    bool is_quiet;
    status code = work(proxy, progress, &backlog, &is_quiet);
    /* Recoding waits for a collection, and nothing else may be there to finish that. */
    if (code == ERR_RETRY && coordinator_gc(proxy->coordinator).phase != PB__PHASE__PHASE_IDLE)
        return proxy_advance_gc(proxy, &progress->order_id);
    if (code == ERR_UNAVAILABLE || code == ERR_RETRY)
        return proxy_stall(proxy, code, &progress->stalls);
    if (!backlog.busy && proxy_retry_after_repair(proxy, code, &progress->fresh_starts)) {
        progress->has_begun = false;
        return OK;
    }
    /* What holds one server up is told once the others have done what they can. */
    if (code != OK && !backlog.busy)
        return code;
    progress->stalls = 0;
    progress->has_begun = true;
    progress->done = is_quiet && !backlog.busy;
    progress->pending_bytes = backlog.pending_bytes;
    progress->repaired_fragments = backlog.repaired_fragments;
    return OK;
}
