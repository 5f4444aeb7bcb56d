/* Backups, forgets and collections at once, from a seed, with crashes and jobs that oversleep.
 * scripts/plant-bugs shows that this fails without any one rule of the protocol. */
#include "support/collect_rig.h"

#include <stdatomic.h>
#include <stdlib.h>

static atomic_int_least64_t wall_offset_ns;

static int64_t shifted_wall_ns(const struct clock *clock)
{
    return env_system()->clock->wall_ns(clock) + wall_offset_ns;
}

static status add_to_backup(struct world *world, struct backup *backup)
{
    if (!backup->job)
        TRY(sherd_job_open(world->rig.store, &backup->job));
    unsigned top = world_pick(world, 4) ? LEAVES + world_pick(world, BLOCKS - LEAVES)
                                        : world_pick(world, LEAVES);
    if (backup->root.top_count == MAX_HELD)
        return OK;
    /* What no live root reaches may be gone, and must then be refused. */
    bool reuses = top >= LEAVES && world_pick(world, 3) == 0;
    bool is_safe = (block_reach(top) & ~(UINT64_C(1) << top) & ~world_live_blocks(world)) == 0;
    status code = world_write_tree(world, backup->job, top, reuses);
    if (code == ERR_MISSING && reuses && !is_safe)
        return OK;
    backup->root.tops[backup->root.top_count++] = top;
    return world_judge(world, backup, code);
}

static status forget(struct world *world)
{
    for (unsigned r = 0; r < world->root_count; r++) {
        if (world->roots[r].fate == LIVE && world_pick(world, 2)) {
            world->roots[r].fate = IN_DOUBT;
            TRY(sherd_root_delete(world->rig.store, root_key_of(r).text, sizeof(struct key)));
            world->roots[r].fate = FORGOTTEN;
        }
    }
    return OK;
}

static status finish_run(struct world *world)
{
    for (unsigned runs = world->runs; world->runs == runs;)
        TRY(world_step_collector(world));
    return OK;
}

/* The jobs have checked their blocks and not written them yet, and a whole run passes them by. */
static status oversleep(struct world *world)
{
    TRY(finish_run(world));
    for (unsigned j = 0; j < JOBS; j++) {
        TRY(add_to_backup(world, &world->backups[j]));
        world->backups[j].has_overslept = world->backups[j].job != NULL;
    }
    TRY(forget(world));
    for (unsigned runs = world->runs; world->runs == runs;) {
        TRY(world_step_collector(world));
        wall_offset_ns += 61 * SECOND_NS;
    }
    return world_commit(world, &world->backups[0]);
}

static status act(struct world *world)
{
    struct backup *backup = &world->backups[world_pick(world, JOBS)];
    unsigned choice = world_pick(world, 100);
    if (choice < 30)
        return add_to_backup(world, backup);
    if (choice < 45)
        return world_commit(world, backup);
    if (choice < 48)
        backup_end(backup);
    if (choice < 58)
        return forget(world);
    return choice < 62 ? oversleep(world) : world_step_collector(world);
}

static void crash(struct world *world)
{
    faulty_disks_cut_power_after(world->rig.disks, world_pick(world, 150));
    world->may_lose_power = true;
    while (act(world) == OK)
        ;
    for (unsigned j = 0; j < JOBS; j++)
        backup_end(&world->backups[j]);
    rig_close(&world->rig);
    assert_true(faulty_disks_restart(world->rig.disks));
    world->may_lose_power = false;
    if (world_pick(world, 2))
        rig_delete_index(&world->rig);
    assert_ok(rig_open(&world->rig));
    world->gc = (Pb__GcProgress){0};
    assert_live_roots_restore(world);
}

/* Once, in whatever phase the run is. */
static void split(struct world *world)
{
    Pb__RebuildProgress progress = {.scope = REBUILD_MOVE};
    assert_ok(admin_tune(world->rig.store,
                         &(Pb__Tuning){.component_bytes = rig_disk_bytes(&world->rig, 0) / 11}));
    assert_ok(admin_rebuild_step(world->rig.store, &progress));
    assert_ok(admin_tune(world->rig.store, &(Pb__Tuning){.component_bytes = MIB << 10}));
    assert_ok(admin_rebuild_step(world->rig.store, &progress));
    assert_int_equal(rig_status(&world->rig)->n_supernodes, 4);
}

static void live_through(struct world *world, unsigned steps)
{
    sherd_job *job;
    assert_ok(sherd_job_open(world->rig.store, &job));
    for (unsigned block = 0; block < BLOCKS; block++)
        assert_ok(world_write_tree(world, job, block, false));
    sherd_job_close(job);
    for (unsigned step = 1; step <= steps; step++) {
        assert_ok(act(world));
        if (step % 60 == 0)
            crash(world);
        if (step == steps / 2) {
            split(world);
            assert_ok(finish_run(world));
            Pb__GcProgress audit = world_run_to_end(world, (Pb__GcProgress){.task = GC_AUDIT});
            assert_int_equal(audit.differences + audit.missing_blocks, 0);
        }
    }
    assert_clean_after_two_quiet_runs(world);
    while (world_live_blocks(world))
        assert_ok(forget(world));
    assert_clean_after_two_quiet_runs(world);
}

static void no_live_root_ever_loses_a_block(void **state)
{
    (void)state;
    static struct world world;
    /* Static, since a failure leaves the jobs' threads running. */
    static struct clock clock;
    clock = *env_system()->clock;
    clock.wall_ns = shifted_wall_ns;
    /* The long soak sets this. */
    const char *setting = getenv("SHERD_TEST_SEEDS");
    unsigned seeds = setting ? (unsigned)strtoul(setting, NULL, 10) : 2, refusals = 0;
    for (unsigned seed = 0; seed < seeds; seed++) {
        print_message("seed %u\n", seed);
        world = (struct world){.seed = seed};
        rig_begin(&world.rig, seed);
        world.rig.env.clock = &clock;
        assert_ok(rig_init(&world.rig, 1, (struct store_settings){.width = 4, .redundancy = 1}));
        assert_ok(rig_open(&world.rig));
        live_through(&world, 300);
        assert_true(world.runs > 10 && world.dead_blocks > 50);
        refusals += world.refusals;
        rig_end(&world.rig);
    }
    assert_true(refusals > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_live_root_ever_loses_a_block),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
