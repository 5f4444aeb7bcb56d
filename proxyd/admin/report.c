#include "proxyd/admin/report.h"

#include "cluster/map/failure_margin.h"
#include "proxyd/admin/daemons.h"
#include "proxyd/admin/findings.h"

enum {
    REPORT_TRIES = 3
};

/* The margin of what would be written now, or with `when_whole` if every disk were in service. */
static struct class_health assess_layout(struct proxy *proxy, const struct map *map,
                                         bool when_whole)
{
    struct class_health health = {0};
    unsigned needed = map_width(map) - map_settings(map)->redundancy;
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        struct class_health own = {0};
        uint32_t disks[MAX_WIDTH], up = 0;
        for (unsigned c = 0; c < map_width(map); c++) {
            const Pb__Component *component = map_supernode(map, i)->components[c];
            disks[c] = when_whole ? component_own_home(component) : component_home(component);
            up |= when_whole || coordinator_disk_is_up(proxy->coordinator, disks[c]) ? bit(c) : 0;
        }
        for (unsigned domain = 0; domain < DOMAIN_COUNT; domain++)
            own.fatal[domain] = MAX(margin_fatal_count(map, disks, up, needed, domain), 1);
        class_health_add(&health, &own);
    }
    return health;
}

static void fill_margin(Pb__Margin *margin, const struct class_health *health)
{
    margin->nodes = health->fatal[DOMAIN_NODE] - 1;
    margin->devices = health->fatal[DOMAIN_DEVICE] - 1;
    margin->disks = health->fatal[DOMAIN_DISK] - 1;
}

static bool margin_is_below(const Pb__Margin *a, const Pb__Margin *b)
{
    return a->nodes < b->nodes || a->devices < b->devices || a->disks < b->disks;
}

static void report_expectations(struct proxy *proxy, const struct map *map, Pb__StoreReport *report)
{
    struct class_health layout = assess_layout(proxy, map, true);
    uint32_t *widest = &layout.fatal[margin_widest_domain(map)];
    unsigned best = margin_at_best(map, map_settings(map)->redundancy);
    unsigned suggested = margin_suggest_redundancy(map);
    report->is_spread_thin = *widest <= best;
    *widest = MAX(*widest, best + 1);
    fill_margin(report->expected, &layout);
    report->advised_redundancy = !best && margin_at_best(map, suggested) ? suggested : 0;
}

static enum disk_condition condition_of(const struct map *map, uint32_t disk,
                                        const struct disk_status *found,
                                        const struct disk_numbers *stale)
{
    bool is_needed = map_disk_is_needed(map, disk);
    bool is_leaving = map_disk(map, disk)->duty == PB__DISK_DUTY__DUTY_DRAINING;
    if (is_leaving && !is_needed)
        return CONDITION_DRAINED;
    if (found->state != DISK_OK)
        return found->state == DISK_ABSENT && !is_needed ? CONDITION_LOST
                                                         : (enum disk_condition)found->state;
    if (found->is_moved)
        return CONDITION_MOVED;
    if (is_leaving)
        return CONDITION_DRAINING;
    if (found->intake == INTAKE_READ_ONLY)
        return CONDITION_READ_ONLY;
    if (found->intake != INTAKE_OPEN)
        return CONDITION_FULL;
    return disk_numbers_have(stale, disk) ? CONDITION_STALE : CONDITION_OK;
}

static const char *node_of(const struct map *map, uint32_t server)
{
    for (size_t i = 0; i < map_disk_count(map); i++)
        if (map_disk(map, i)->server == server)
            return map_disk(map, i)->node;
    return "";
}

static status describe_disk(const struct findings *findings, uint32_t disk, struct arena *arena,
                            Pb__StoreReport *report)
{
    const struct map *map = findings->map;
    const Pb__Disk *named = map_disk(map, disk);
    struct disk_status found = {0};
    if (named->duty == PB__DISK_DUTY__DUTY_REMOVED)
        return OK;
    TRY(findings_disk(findings, disk, &found));
    Pb__DiskReport *out = ROW_ADD(arena, report, disks);
    out->number = disk;
    out->id = arena_bytes(arena, slice_of_field(named->id));
    out->path = arena_text(arena, found.path);
    out->node = arena_text(arena, found.is_moved ? node_of(map, found.host) : named->node);
    out->device = named->device;
    out->state = condition_of(map, disk, &found, &findings->stale);
    out->used_bytes = found.used_bytes;
    out->capacity_bytes = found.capacity_bytes;
    out->room_bytes = found.room_bytes;
    out->written_bytes = found.written_bytes;
    out->read_bytes = found.read_bytes;
    out->scrubbed_seconds = named->scrubbed_seconds;
    if (named->scrubbed_seconds && map_disk_is_needed(map, disk) &&
        (!report->scrubbed_seconds || named->scrubbed_seconds < report->scrubbed_seconds))
        report->scrubbed_seconds = named->scrubbed_seconds;
    if (disk_needs_attention(out) || (found.state != DISK_OK && map_disk_is_needed(map, disk)))
        report->health = MAX(report->health, HEALTH_DEGRADED);
    return OK;
}

/* Returns whether some class that was not chosen so survives less than the default should. */
static bool list_classes(const struct map *map, const struct chain_health *health,
                         struct arena *arena, Pb__StoreReport *report)
{
    bool is_short = false;
    for (unsigned m = 1; m < map_width(map); m++) {
        const struct class_health *each = &health->classes[m];
        bool is_chosen =
            m < map_settings(map)->redundancy && !(map_settings(map)->outgrown_classes & bit(m));
        if (!each->fatal[DOMAIN_DISK])
            continue;
        Pb__ClassReport *class = ROW_ADD(arena, report, classes);
        class->redundancy = m;
        class->is_chosen_weaker = is_chosen;
        class->rebuild_bytes = each->missing_bytes;
        class->move_bytes = each->moving_bytes;
        class->recode_bytes = each->recode_bytes;
        Pb__Margin *survives = FIELD_NEW(arena, class, survives);
        fill_margin(survives, each);
        is_short |= !is_chosen && margin_is_below(survives, report->expected);
    }
    return is_short;
}

static void report_classes(struct proxy *proxy, const struct map *map, struct chain_health *health,
                           struct arena *arena, Pb__StoreReport *report)
{
    struct class_health all = {0}, layout = assess_layout(proxy, map, false);
    for (unsigned m = 1; m < map_width(map); m++)
        class_health_add(&all, &health->classes[m]);
    /* A cluster is never empty, and the records of its keys are far stronger than a backup. */
    if (!all.fatal[DOMAIN_DISK] || map_is_cluster(map)) {
        class_health_add(&health->classes[map_settings(map)->redundancy], &layout);
        class_health_add(&all, &layout);
    }
    bool is_short = list_classes(map, health, arena, report) || report->is_spread_thin;
    report->lost_blocks = health->lost_blocks;
    report->unavailable_blocks = health->unavailable_blocks;
    report->pending_bytes = all.missing_bytes + all.moving_bytes + all.recode_bytes;
    if (!health->lost_blocks)
        fill_margin(report->survives, &all);
    if (health->lost_blocks)
        report->health =
            health->lost_blocks > health->unavailable_blocks ? HEALTH_LOST : HEALTH_UNAVAILABLE;
    else if (is_short || all.missing_bytes || health->stranded_bytes)
        report->health = HEALTH_DEGRADED;
}

static uint64_t seconds_to_settle(const struct proxy *proxy, const struct map *map)
{
    int64_t wall_ns = env_wall_ns(proxy->env);
    uint64_t settle_seconds = map_tuning(map).settle_seconds, longest = 0;
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        for (size_t c = 0; c < map_width(map); c++) {
            const Pb__Component *component = map_supernode(map, i)->components[c];
            int64_t since_ns = component_last_stay(component)->standing_in_since_ns;
            uint64_t passed = wall_ns > since_ns ? (uint64_t)(wall_ns - since_ns) / SECOND_NS : 0;
            if (since_ns &&
                !coordinator_disk_is_up(proxy->coordinator, component_own_home(component)))
                longest = MAX(longest, settle_seconds - MIN(settle_seconds, passed));
        }
    }
    return longest;
}

static void report_layout(const struct map *map, struct arena *arena, Pb__StoreReport *report)
{
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        const Pb__Supernode *supernode = map_supernode(map, i);
        Pb__SupernodeReport *out = ROW_ADD(arena, report, supernodes);
        out->prefix_bits = supernode_prefix(supernode).bits;
        out->prefix_length = supernode_prefix(supernode).length;
        out->writer = supernode_writer_disk(supernode);
        for (unsigned c = 0; !arena->failed && c < map_width(map); c++)
            VALUE_ADD(arena, out, homes, component_home(supernode->components[c]));
    }
}

static void report_unassessed(const struct findings *findings, struct arena *arena,
                              Pb__StoreReport *report)
{
    report->unassessed_supernodes = findings->unassessed;
    report->health =
        MAX(report->health, findings->unreachable ? HEALTH_UNAVAILABLE : HEALTH_DEGRADED);
    pb__margin__init(report->survives);
    for (size_t i = 0; i < report->n_classes; i++)
        pb__margin__init(report->classes[i]->survives);
    report_add_problem(arena, report,
                       findings->unreachable || !findings->proxy->is_cluster
                           ? ""
                           : "ask again in a minute; if this stays, restart that storage server",
                       "the data of %u of %zu supernodes could not be assessed: %s",
                       findings->unassessed, report->n_supernodes, findings->cause.message);
}

static status fill_report(struct findings *findings, struct arena *arena, Pb__StoreReport *report)
{
    struct proxy *proxy = findings->proxy;
    pb__store_report__init(report);
    FIELD_NEW(arena, report, survives);
    FIELD_NEW(arena, report, expected);
    FIELD_NEW(arena, report, tuning);
    TRY(arena_status(arena));
    TRY(findings_begin(findings));
    int64_t half_ns = (findings->deadline_ns - env_now_ns(proxy->env)) / 2;
    if (proxy->daemons)
        daemons_report(proxy->daemons, arena, report);
    /* The wait for an etcd that is gone must leave time for the chains. */
    findings->deadline_ns = MAX(findings->deadline_ns, env_now_ns(proxy->env) + half_ns);
    TRY(findings_complete(findings));
    const struct map *map = findings->map;
    report->width = map_width(map);
    report->redundancy = map_settings(map)->redundancy;
    report->rate_bytes = findings->rate_bytes;
    report->settling_seconds = map_is_cluster(map) ? seconds_to_settle(proxy, map) : 0;
    report->collected_seconds =
        map_gc(map)->run_attempt ? map_gc(map)->collected_ns / SECOND_NS : 0;
    *report->tuning = map_tuning(map);
    report_expectations(proxy, map, report);
    report_classes(proxy, map, &findings->health, arena, report);
    report_layout(map, arena, report);
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        TRY(describe_disk(findings, disk, arena, report));
    TRY(arena_status(arena));
    if (findings->unassessed)
        report_unassessed(findings, arena, report);
    report->storage_health = report->health;
    if (report->n_problems)
        report->health = MAX(report->health, HEALTH_DEGRADED);
    return OK;
}

status proxy_status(struct proxy *proxy, unsigned timeout_seconds, struct arena *arena,
                    Pb__StoreReport *report)
{
    int64_t began_ns = env_now_ns(proxy->env), timeout_ns = timeout_seconds * SECOND_NS;
    for (unsigned tries = 1;; tries++) {
        struct findings findings = {proxy, .deadline_ns =
                                               timeout_ns ? began_ns + timeout_ns : NO_DEADLINE};
        status code = fill_report(&findings, arena, report);
        findings_free(&findings);
        TRY(code);
        /* A margin from one map that is held against the goal of another is a false alarm. */
        if (report->storage_health == HEALTH_HEALTHY || !findings.is_mixed ||
            tries == REPORT_TRIES ||
            (timeout_ns && env_now_ns(proxy->env) - began_ns > timeout_ns / 3))
            return OK;
        proxy->coordinator->ops->refresh(proxy->coordinator);
    }
}
