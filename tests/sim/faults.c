/* Faults that pass. Each runs on a thread of its own, and undoes itself. */
#include "sim/fake_names.h"
#include "sim/fake_network.h"
#include "sim/world.h"

#include <stdio.h>

enum {
    MOST_TARGETS = 2 * CLUSTER_MOST_MEMBERS + WORLD_CLIENTS
};

struct target {
    struct machine *machine;
    struct member *member; /* or else */
    struct client *client;
    bool is_taken; /* by a fault that restarts it */
};

struct storm {
    struct world *world;
    struct target targets[MOST_TARGETS];
    unsigned count;
    unsigned raging; /* faults that have not ended */
    uint32_t kinds;  /* a storm has only some, so that those strike often */
    struct thread *stalker;
};

static void last_a_while(int64_t longest_ns)
{
    sleep_ns(pick_ns(0, one_in(3) ? longest_ns / 8 : longest_ns));
}

/* NULL if it is taken, or is down for good. */
static struct target *take_target(struct storm *storm, bool needs_disks)
{
    struct target *target = &storm->targets[pick(
        needs_disks || one_in(3) ? storm->world->home.shape.nodes : storm->count)];
    if (target->is_taken || !target->machine->process)
        return NULL;
    target->is_taken = true;
    return target;
}

static void start_again(struct target *target)
{
    stage_say("starting %s", target->machine->name);
    if (target->member)
        member_start(target->member);
    else
        client_start(target->client);
    target->is_taken = false;
}

static void wake_stalker(void *context)
{
    struct storm *storm = context;
    if (storm->stalker && one_in(8)) {
        simulation_wake(storm->stalker, now_ns() + pick_ns(0, 3 * MILLISECOND_NS));
        storm->stalker = NULL;
    }
}

/* A store is mostly idle, and a fault finds more in the middle of a write. */
static void await_write(struct storm *storm)
{
    struct thread *self = simulation_thread(stage.simulation);
    if (storm->stalker || one_in(4))
        return;
    storm->stalker = self;
    simulation_park(stage.simulation, now_ns() + SECOND_NS);
    if (storm->stalker == self)
        storm->stalker = NULL;
}

static void bring_down(struct target *target, bool cuts_power)
{
    stage_say("%s %s", cuts_power ? "cutting the power of" : "killing", target->machine->name);
    machine_kill(target->machine, pick(INDEX_FATES));
    if (cuts_power)
        platter_cut_power(&target->machine->files.platter, CUT_AT_RANDOM);
}

static void crash(struct storm *storm)
{
    struct target *target = take_target(storm, false);
    bool cuts_power = one_in(2);
    if (!target)
        return;
    bring_down(target, cuts_power);
    stage_count(cuts_power ? EVENT_POWER_CUT : EVENT_KILL, 1);
    last_a_while(12 * SECOND_NS);
    start_again(target);
}

static void black_out(struct storm *storm)
{
    bool is_ours[MOST_TARGETS] = {false};
    if (!one_in(3))
        return;
    for (unsigned i = 0; i < storm->count; i++) {
        struct target *target = &storm->targets[i];
        if ((is_ours[i] = !target->is_taken && target->machine->process)) {
            target->is_taken = true;
            bring_down(target, true);
        }
    }
    stage_count(EVENT_BLACKOUT, 1);
    for (unsigned first = pick(storm->count), i = 0; i < storm->count; i++) {
        last_a_while(SECOND_NS);
        if (is_ours[(first + i) % storm->count])
            start_again(&storm->targets[(first + i) % storm->count]);
    }
}

static void stop_and_wait(struct target *target)
{
    stage_say("stopping %s", target->machine->name);
    member_stop(target->member);
    /* As systemd does. */
    for (int64_t until_ns = now_ns() + 90 * SECOND_NS; target->machine->process;) {
        if (now_ns() > until_ns)
            violation("%s does not stop", target->machine->name);
        sleep_ns(50 * MILLISECOND_NS);
    }
    stage_count(EVENT_STOP, 1);
}

static void restart(struct storm *storm)
{
    struct target *target = take_target(storm, false);
    if (target && target->member) {
        stop_and_wait(target);
        last_a_while(5 * SECOND_NS);
        start_again(target);
    } else if (target) {
        target->is_taken = false;
    }
}

static void pause_process(struct storm *storm)
{
    struct target *target = take_target(storm, false);
    if (!target)
        return;
    int64_t duration_ns = pick_ns(0, 14 * SECOND_NS);
    stage_say("pausing %s for %.1f s", target->machine->name, (double)duration_ns / SECOND_NS);
    stage_count(EVENT_PAUSE, 1);
    target->machine->process->paused_until_ns = now_ns() + duration_ns;
    sleep_ns(duration_ns);
    target->is_taken = false;
}

static void partition(struct storm *storm)
{
    bool cuts_etcd = one_in(2);
    for (unsigned i = 0; i < storm->count; i++) {
        struct machine *machine = storm->targets[i].machine;
        machine->side = one_in(4);
        machine->is_cut_from_etcd = cuts_etcd && machine->side;
        if (machine->side)
            stage_say("cutting off %s%s", machine->name, cuts_etcd ? ", also from etcd" : "");
    }
    last_a_while(12 * SECOND_NS);
    stage_say("the partition ends");
    for (unsigned i = 0; i < storm->count; i++)
        storm->targets[i].machine->side = storm->targets[i].machine->is_cut_from_etcd = false;
}

static void stop_etcd(struct storm *storm)
{
    stage_say("stopping etcd");
    storm->world->home.accord.is_down = true;
    last_a_while(8 * SECOND_NS);
    stage_say("starting etcd");
    storm->world->home.accord.is_down = false;
}

static unsigned pick_odds(void)
{
    return one_in(3) ? 0 : 15U << pick(5);
}

static void spoil_weather(struct storm *storm)
{
    (void)storm;
    weather = (struct weather){0};
    weather.lost = pick_odds();
    weather.late = pick_odds();
    weather.repeated = pick_odds();
    stage_say("1 call in %u is lost, 1 in %u late, 1 in %u repeated", weather.lost, weather.late,
              weather.repeated);
    last_a_while(8 * SECOND_NS);
    weather = (struct weather){0};
}

static void jump_clock(struct storm *storm)
{
    struct machine *machine = storm->targets[pick(storm->count)].machine;
    int64_t most_ns = (one_in(2) ? 100 : 3 * 86400) * SECOND_NS;
    machine_set_clock(machine, pick_ns(-most_ns, most_ns));
    stage_say("the clock of %s is off by %.0f s", machine->name,
              (double)machine->clock_error_ns / SECOND_NS);
    stage_count(EVENT_CLOCK_JUMP, 1);
    last_a_while(12 * SECOND_NS);
    machine_set_clock(machine, 0);
}

/* A disk that has failed stays out of service until its server starts again. One that was full,
 * read-only or hung comes back by itself. */
static void trouble_disk(struct storm *storm)
{
    struct target *target = take_target(storm, true);
    if (!target)
        return;
    struct files *files = &target->machine->files;
    enum trouble trouble = files->trouble = TROUBLE_FULL + pick(TROUBLE_KINDS - TROUBLE_FULL);
    files->odds = 1 + pick(6);
    (void)snprintf(files->troubled, sizeof files->troubled, "%s",
                   member_disk(pick(storm->world->home.shape.disks_per_node)));
    stage_say("%s of %s has trouble %d", files->troubled, target->machine->name, trouble);
    /* A call is given up after 30 s. */
    bool hangs_long = trouble >= TROUBLE_FROZEN && one_in(2);
    if (hangs_long && one_in(3)) {
        bring_down(target, false);
        member_start(target->member);
    }
    last_a_while((hangs_long ? 50 : 6) * SECOND_NS);
    files->trouble = TROUBLE_NONE;
    if (trouble == TROUBLE_FULL || trouble >= TROUBLE_READ_ONLY) {
        target->is_taken = false;
        return;
    }
    if (one_in(2))
        stop_and_wait(target);
    else
        bring_down(target, one_in(2));
    start_again(target);
}

static void sicken(struct storm *storm)
{
    struct target *target = take_target(storm, true);
    if (!target)
        return;
    target->machine->sickness = 1 + pick(SICKNESSES - 1);
    stage_say("%s has sickness %d", target->machine->name, target->machine->sickness);
    last_a_while(20 * SECOND_NS);
    if (one_in(4)) {
        bring_down(target, one_in(2));
        member_start(target->member);
        last_a_while(5 * SECOND_NS);
    }
    stage_say("the sickness of %s ends", target->machine->name);
    target->machine->sickness = SICK_NOT;
    target->is_taken = false;
}

static void slow_link(struct storm *storm)
{
    struct machine *machine = storm->targets[pick(storm->count)].machine;
    machine->link_delay_ns = pick_ns(0, LONGEST_LINK_DELAY_NS);
    stage_say("the link of %s is slow", machine->name);
    last_a_while(12 * SECOND_NS);
    machine->link_delay_ns = 0;
}

static void trouble_names(struct storm *storm)
{
    (void)storm;
    name_trouble = one_in(2) ? NAMES_FAIL : NAMES_HANG;
    stage_say("the name server has trouble %d", name_trouble);
    last_a_while(12 * SECOND_NS);
    name_trouble = NAMES_WORK;
}

static void (*const faults[])(struct storm *) = {
    crash,         crash,      black_out,    restart,      pause_process, partition, stop_etcd,
    spoil_weather, jump_clock, trouble_disk, trouble_disk, sicken,        slow_link, trouble_names};

static void strike(void *argument)
{
    struct storm *storm = argument;
    unsigned kind;
    while (!(storm->kinds & bit(kind = pick(COUNT_OF(faults)))))
        continue;
    await_write(storm);
    faults[kind](storm);
    storm->raging--;
}

static void add_members(struct storm *storm, struct cluster *cluster)
{
    for (struct member *each = cluster->members; each < cluster->members + cluster->count; each++)
        storm->targets[storm->count++] = (struct target){&each->machine, .member = each};
}

static void watch_disks(struct storm *storm, void (*before_change)(void *))
{
    for (unsigned i = 0; i < storm->count; i++) {
        storm->targets[i].machine->files.before_change = before_change;
        storm->targets[i].machine->files.context = storm;
    }
}

void storm(struct world *world, int64_t duration_ns)
{
    struct storm storm = {world, .kinds = pick(bit(COUNT_OF(faults)))};
    storm.kinds |= bit(pick(COUNT_OF(faults)));
    add_members(&storm, &world->home);
    add_members(&storm, &world->far);
    for (struct client *each = world->clients; each < world->clients + WORLD_CLIENTS; each++)
        storm.targets[storm.count++] = (struct target){&each->machine, .client = each};
    watch_disks(&storm, wake_stalker);
    int64_t longest_lull_ns = SECOND_NS << pick(4);
    for (int64_t until_ns = now_ns() + duration_ns; now_ns() < until_ns;) {
        storm.raging++;
        process_spawn(simulation_process(stage.simulation), 0, strike, &storm);
        sleep_ns(pick_ns(0, longest_lull_ns));
    }
    while (storm.raging)
        sleep_ns(100 * MILLISECOND_NS);
    watch_disks(&storm, NULL);
}
