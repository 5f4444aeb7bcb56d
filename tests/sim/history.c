/* The course of one seed: calm work, and then storms. After each, the store must heal by itself and
 * keep every promise. Between two, it is damaged as far as it says that it may be. */
#include "sim/operator.h"
#include "sim/watch.h"
#include "sim/world.h"
#include "sites/config.h"
#include "sites/reconcile.h"
#include "sites/sync.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    PATIENCE_SECONDS = 60,
    STORMS = 2,
    LOPSIDED_PERIOD = 5 /* in seeds */
};

static const int64_t longest_healing_ns = 300 * SECOND_NS;
static const int64_t longest_history_ns = 3600 * SECOND_NS;

static const struct shape shapes[] = {
    {4, 1, 4, 1, 2, 1}, {4, 1, 4, 1, 2, 2}, {4, 1, 5, 1, 2, 2}, {5, 2, 5, 1, 2, 1},
    {6, 2, 3, 2, 2, 1}, {6, 2, 3, 1, 1, 2}, {6, 2, 4, 2, 2, 2}, {12, 3, 4, 1, 2, 1},
};

/* Each has more disks than its width, so that a container has somewhere to go. */
static const struct shape roomy_shapes[] = {
    {4, 1, 5, 1, 2, 2}, {4, 1, 6, 1, 2, 1}, {4, 1, 4, 2, 2, 1}, {6, 2, 4, 2, 2, 2}};

/* The first process plays the operator, from a machine that no fault strikes. */
static struct machine console;
static struct world world;
static sherd_store *store;

/* Repeats a step while the store asks for patience. */
#define eventually(call)                                                                           \
    for (int64_t until_ns = now_ns() + longest_healing_ns; !is_done(call, until_ns, #call);)       \
    continue

static bool is_done(status code, int64_t until_ns, const char *call)
{
    if (code == OK)
        return true;
    if ((code != ERR_RETRY && code != ERR_UNAVAILABLE) || now_ns() > until_ns)
        violation("%s: %s", call, error_message());
    stage_say("not yet: %s", error_message());
    sleep_ns(SECOND_NS);
    return false;
}

static sherd_store *open_store(const struct cluster *cluster)
{
    sherd_store *opened = NULL;
    eventually(
        operator_open(cluster->location, cluster->key_file, NULL, PATIENCE_SECONDS, &opened));
    return opened;
}

/* ---- The second site ---- */

static status set_period(void *seconds, Pb__SiteConfig *config)
{
    config->every_seconds = *(const int64_t *)seconds;
    return OK;
}

static void sync_every(int64_t seconds)
{
    if (world.far.count) {
        eventually(config_change(store, set_period, &seconds));
        eventually(reconcile(store, 0));
    }
}

static status obey_deletions(void *unused, Pb__SiteConfig *config)
{
    (void)unused;
    config_set_deletion_delay(config, 0);
    return OK;
}

static void add_far_site(void)
{
    struct store_settings settings = {0};
    admin_settings_like(store, &settings);
    cluster_begin(&world.far, "far-", (struct shape){4, 1, 1, 1, 1, 1}, settings);
    sherd_store *far = open_store(&world.far);
    struct site_id id = site_id_of(far);
    eventually(config_change(far, obey_deletions, NULL));
    sherd_close(far);
    Pb__SiteLink link = PB__SITE_LINK__INIT;
    link.id = field_borrow((struct slice){id.bytes, sizeof id.bytes});
    link.name = (char *)"far";
    link.rate_bytes = link.round_trip_ns = 1;
    Pb__Site site = PB__SITE__INIT;
    site.link = &link;
    site.location = world.far.location;
    site.key_file = world.far.key_file;
    site.sends = true;
    require(config_add(store, &site));
}

static status sync_and_check(const Pb__Site *site)
{
    struct sync_options order = {store, .site = site};
    struct sync_result result;
    struct error failure = {0};
    TRY(peer_open(store, site, (struct passphrase_source){0}, PATIENCE_SECONDS, &order.peer));
    error_keep(&failure, sync_run(&order, &result));
    free(result.deletions.items);
    if (failure.code == OK && result.failed_snapshots)
        error_keep(&failure, error_new(ERR_RETRY, "a sync left some snapshots out"));
    if (failure.code == OK)
        error_keep(&failure, model_check_streams(&world.model, peer_store(order.peer)));
    peer_close(order.peer);
    return error_raise(&failure);
}

static void check_far_site(void)
{
    Pb__SiteConfig *config = NULL;
    eventually(config_read(store, &config, NULL));
    eventually(sync_and_check(config->sites[0]));
    message_free(config);
    for (unsigned i = 0; i < world.model.count; i++)
        stage_count(EVENT_SYNCED,
                    world.model.items[i].is_stream && world.model.items[i].fate == FATE_LIVE);
}

/* ---- Healing ---- */

static status check_disks_are_back(void)
{
    struct status_summary summary;
    TRY(operator_status(store, &summary));
    return summary.disks_away <= world.disks_lost
               ? OK
               : error_new(ERR_RETRY, "%u disks are away", summary.disks_away);
}

static status check_nothing_is_lost(void)
{
    struct status_summary summary;
    TRY(operator_status(store, &summary));
    return summary.lost_blocks
               ? error_new(ERR_RETRY, "%" PRIu64 " blocks are lost", summary.lost_blocks)
               : OK;
}

static status check_healthy(void)
{
    struct status_summary summary;
    TRY(operator_status(store, &summary));
    if (summary.health == HEALTH_HEALTHY && summary.pending_bytes == 0 && summary.margin.nodes)
        return OK;
    return error_new(ERR_RETRY,
                     "health is %d: %" PRIu64 " blocks are lost, %" PRIu64
                     " bytes pending, and %u disks may fail",
                     summary.health, summary.lost_blocks, summary.pending_bytes,
                     summary.margin.disks);
}

static bool exists(const Pb__DiskReport *disk, const struct member **node)
{
    for (*node = world.home.members; strcmp((*node)->machine.name, disk->node) != 0;)
        ++*node;
    return platter_find(&(*node)->machine.files.platter, disk->path);
}

static void replace_lost_disks(void)
{
    Pb__StoreReport *report = NULL;
    struct disk_numbers lost = {0};
    eventually(admin_status(store, &report));
    for (size_t i = 0; i < report->n_disks; i++) {
        const Pb__DiskReport *disk = report->disks[i];
        const struct member *node;
        if (!exists(disk, &node)) {
            require(ARRAY_PUSH(&lost, disk->number));
            eventually(world_add_disk(&world, store, node));
        }
    }
    eventually(operator_rebuild(store, REBUILD_ALL));
    eventually(check_nothing_is_lost());
    eventually(admin_remove_disks(store, &lost, false));
    world.disks_lost = 0;
    free(lost.items);
    message_free(report);
}

static void scrub(void)
{
    Pb__ScrubProgress progress;
    eventually(operator_scrub(store, &progress));
    if (progress.lost_blocks)
        violation("a scrub finds %" PRIu64 " blocks lost", progress.lost_blocks);
}

static void heal(bool may_have_silent_damage)
{
    stage_say("healing");
    eventually(check_disks_are_back());
    eventually(operator_end_split(store));
    if (may_have_silent_damage)
        scrub();
    if (world.disks_lost)
        replace_lost_disks();
    eventually(check_healthy());
    eventually(model_check(&world.model, store));
}

/* ---- A disk that stays in trouble ---- */

static status check_disk_is_named(const struct machine *machine, enum disk_condition condition)
{
    Pb__StoreReport *report;
    TRY(admin_status(store, &report));
    bool is_named = false, is_degraded = report->health == HEALTH_DEGRADED;
    for (size_t i = 0; i < report->n_disks; i++) {
        const Pb__DiskReport *disk = report->disks[i];
        is_named |= disk->state == condition && strcmp(disk->node, machine->name) == 0 &&
                    strcmp(disk->path, machine->files.troubled) == 0;
    }
    message_free(report);
    return is_named && is_degraded ? OK : error_new(ERR_RETRY, "status does not name the disk");
}

static struct machine *pick_disk_for_trouble(void)
{
    Pb__StoreReport *report = NULL;
    const struct member *node;
    eventually(admin_status(store, &report));
    const Pb__DiskReport *disk = report->disks[pick(report->n_disks)];
    ASSERT(exists(disk, &node));
    struct machine *machine = &world.home.members[node - world.home.members].machine;
    (void)snprintf(machine->files.troubled, sizeof machine->files.troubled, "%s", disk->path);
    message_free(report);
    return machine;
}

/* Status must say so, and forgetting and collecting must finish all the same. */
static void work_beside_bad_disk(void)
{
    static const struct {
        enum trouble trouble;
        enum disk_condition condition;
    } kinds[] = {{TROUBLE_FULL, CONDITION_FULL},
                 {TROUBLE_READ_ONLY, CONDITION_READ_ONLY},
                 {TROUBLE_FROZEN, CONDITION_HUNG},
                 {TROUBLE_HUNG, CONDITION_HUNG}};
    unsigned kind = pick(COUNT_OF(kinds));
    struct machine *machine = pick_disk_for_trouble();
    struct item *item = model_pick(&world.model, FATE_LIVE);
    stage_say("%s of %s has trouble %d for long", machine->files.troubled, machine->name,
              kinds[kind].trouble);
    machine->files.trouble = kinds[kind].trouble;
    eventually(check_disk_is_named(machine, kinds[kind].condition));
    if (item)
        eventually(model_forget(item, store));
    eventually(operator_collect(store, &(Pb__GcProgress){.abandons = true}));
    eventually(model_check(&world.model, store));
    machine->files.trouble = TROUBLE_NONE;
    heal(false);
}

/* ---- The course ---- */

/* The recoding then goes on through the next storm. */
static void raise_class(void)
{
    unsigned redundancy = world.home.shape.redundancy + 1;
    stage_say("raising the class to %u", redundancy);
    eventually(admin_tune(store, &(Pb__Tuning){.redundancy = redundancy}));
    stage_count(EVENT_CLASS_RAISED, 1);
}

/* Of all that `status` says may fail, nothing is repaired before everything is read. */
static void put_margin_to_the_test(void)
{
    Pb__StoreReport *report = NULL;
    eventually(admin_tune(store, &(Pb__Tuning){.settle_seconds = 3600}));
    eventually(admin_status(store, &report));
    damage_take_disks(&world, report);
    message_free(report);
    eventually(model_check(&world.model, store));
}

static void begin_work(void)
{
    world.is_working = true;
    sync_every(3);
    for (unsigned i = 0; i < WORLD_CLIENTS; i++)
        client_start(&world.clients[i]);
}

static void end_work(void)
{
    world.is_working = false;
    for (unsigned i = 0; i < WORLD_CLIENTS; i++)
        while (world.clients[i].machine.process)
            sleep_ns(100 * MILLISECOND_NS);
    sync_every(-1);
}

static void damage(void)
{
    Pb__StoreReport *report = NULL;
    eventually(admin_status(store, &report));
    damage_strike(&world, report);
    message_free(report);
}

static void end_at_the_latest(void *unused)
{
    (void)unused;
    violation("the history does not end");
}

static void make_lopsided(void)
{
    struct machine *machine = &world.home.members[pick(world.home.shape.nodes)].machine;
    Pb__Tuning tuning = {.moving = one_in(3) ? MOVING_OFF : MOVING_ON};
    stage_say("%s is nearly full, and old data %s", machine->name,
              tuning.moving == MOVING_ON ? "moves" : "stays");
    machine->files.is_cramped = true;
    eventually(admin_tune(store, &tuning));
    eventually(operator_end_split(store));
}

/* Overflow containers then come home during the next storm. */
static void give_room(void)
{
    stage_say("every node has room");
    for (unsigned i = 0; i < world.home.shape.nodes; i++)
        world.home.members[i].machine.files.is_cramped = false;
}

static void found_world(void)
{
    machine_adopt(&console, "console");
    process_spawn(console.process, longest_history_ns, end_at_the_latest, NULL);

    stage.is_lopsided = stage.seed % LOPSIDED_PERIOD == 0;
    struct shape shape = stage.is_lopsided ? roomy_shapes[pick(COUNT_OF(roomy_shapes))]
                                           : shapes[pick(COUNT_OF(shapes))];
    stage_say("width %u, redundancy %u, %u nodes of %u disks", shape.width, shape.redundancy,
              shape.nodes, shape.disks_per_node);
    cluster_begin(&world.home, "", shape, (struct store_settings){.settle_seconds = 1 + pick(12)});
    watch_begin(&world.home.accord);
    store = open_store(&world.home);
    if (stage.is_lopsided)
        make_lopsided();
    if (one_in(6))
        add_far_site();
    for (unsigned i = 0; i < WORLD_CLIENTS; i++) {
        char name[] = {'c', 'l', 'i', 'e', 'n', 't', '-', (char)('0' + i), '\0'};
        world.clients[i] = (struct client){.world = &world, .number = i};
        machine_begin(&world.clients[i].machine, name);
    }
}

void history_run(void)
{
    found_world();
    world.is_calm = true;
    begin_work();
    sleep_ns(pick_ns(0, 3 * SECOND_NS));
    damage_remember(&world);
    sleep_ns(SECOND_NS);
    world.is_calm = false;
    for (unsigned round = 0; round < STORMS; round++) {
        if (round) {
            damage();
            if (one_in(4))
                raise_class();
            if (stage.is_lopsided && one_in(2))
                give_room();
            begin_work();
        }
        storm(&world, 2 * SECOND_NS << pick(3));
        if (one_in(2))
            damage_remember(&world);
        end_work();
        heal(round > 0);
    }
    work_beside_bad_disk();
    work_beside_lasting_fault(&world, store);
    heal(false);
    eventually(operator_collect(store, &(Pb__GcProgress){.abandons = true}));
    eventually(operator_audit(store));
    eventually(model_check(&world.model, store));
    if (world.far.count)
        check_far_site();
    put_margin_to_the_test();
    stage_say("every promise was kept");
}
