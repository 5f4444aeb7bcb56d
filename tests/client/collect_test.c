/* Backups, forgets and collections at once, from a seed, with crashes and jobs that oversleep.
 * scripts/plant-bugs shows that this fails without any one rule of the protocol. */
#include "client/private.h"
#include "gc/checkpoint.h"
#include "proxyd/job.h"
#include "proxyd/local_store.h"
#include "storaged/local.h"
#include "support/rig.h"
#include "support/server.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* A small universe of blocks, so that backups share most. Block n has these children, or none.
 * The leaves of a family are nearly alike, so they become deltas of one another in every order.
 * Every other block is routed. */
enum {
    LEAVES = 24,
    FAMILIES = 6,
    BLOCKS = LEAVES + 12 + 8,
    MAX_ROOTS = 400,
    JOBS = 3,
    MAX_HELD = 4
};

static unsigned children_of(unsigned block, unsigned children[3])
{
    if (block < LEAVES)
        return 0;
    bool is_low = block < LEAVES + 12;
    children[0] = is_low ? block * 2 % LEAVES : LEAVES + block % 12;
    children[1] = is_low ? (block * 2 + 1) % LEAVES : LEAVES + block * 5 % 12;
    children[2] = block * 7 % LEAVES;
    return 2 + block % 2;
}

static size_t data_of(unsigned block, uint8_t data[3000])
{
    uint64_t seed = block < LEAVES ? block % FAMILIES : block;
    size_t size = block < LEAVES ? 2000 + block * 8 : 8;
    random_fill(&seed, data, size);
    return size;
}

enum fate {
    LIVE,
    FORGOTTEN,
    IN_DOUBT /* the power went before the answer */
};

struct root {
    enum fate fate;
    unsigned tops[MAX_HELD], top_count;
};

struct backup {
    sherd_job *job;
    struct root root;
    bool has_overslept;
};

struct world {
    uint64_t seed;
    struct rig rig;
    bool may_lose_power;
    sherd_address addresses[BLOCKS];
    struct root roots[MAX_ROOTS];
    unsigned root_count;
    struct backup backups[JOBS];
    struct gc_progress gc;
    unsigned runs, refusals;
    uint64_t dead_blocks;
};

static atomic_int_least64_t wall_offset_ns;

static int64_t shifted_wall_ns(const struct clock *clock)
{
    return env_system()->clock->wall_ns(clock) + wall_offset_ns;
}

static unsigned pick(struct world *world, unsigned limit)
{
    return (unsigned)random_below(&world->seed, limit);
}

struct key {
    char text[16];
};

static struct key key_of(unsigned root)
{
    struct key key = {""};
    (void)snprintf(key.text, sizeof key.text, "root-%u", root);
    return key;
}

/* With `reuses`, the children are taken on trust, as from a cache. */
static status write_tree(struct world *world, sherd_job *job, unsigned block, bool reuses)
{
    unsigned children[3], count = children_of(block, children);
    sherd_address pointers[3];
    uint8_t data[3000];
    for (unsigned i = 0; i < count; i++) {
        if (!reuses)
            TRY(write_tree(world, job, children[i], false));
        pointers[i] = world->addresses[children[i]];
    }
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_batch_add_block(batch, data, data_of(block, data), pointers, count,
                                    pick(world, 8) ? 0 : 2));
    if (block % 2)
        assert_ok(sherd_batch_set_region(batch, (sherd_region){(uint64_t)(block % 4) << 62, 8}));
    const sherd_address *kin = &world->addresses[(block + FAMILIES * pick(world, LEAVES)) % LEAVES];
    if (block < LEAVES && sherd_address_size(kin))
        assert_ok(sherd_batch_set_base(batch, kin));
    status code = sherd_write(job, batch);
    if (code == OK)
        world->addresses[block] = *sherd_batch_address(batch, 0);
    sherd_batch_free(batch);
    return code;
}

static uint64_t reach_of(unsigned block)
{
    unsigned children[3];
    uint64_t reach = UINT64_C(1) << block;
    for (unsigned i = children_of(block, children); i--;)
        reach |= reach_of(children[i]);
    return reach;
}

static uint64_t live_blocks(const struct world *world)
{
    uint64_t reach = 0;
    for (unsigned r = 0; r < world->root_count; r++)
        for (unsigned i = 0; world->roots[r].fate == LIVE && i < world->roots[r].top_count; i++)
            reach |= reach_of(world->roots[r].tops[i]);
    return reach;
}

static void assert_live_roots_restore(struct world *world)
{
    sherd_batch *batch = sherd_batch_new();
    for (unsigned r = 0; r < world->root_count; r++) {
        status code = sherd_root_read(world->rig.store, key_of(r).text, sizeof(struct key), batch);
        if (world->roots[r].fate == IN_DOUBT)
            world->roots[r].fate = code == OK ? LIVE : FORGOTTEN;
        assert_status(code, world->roots[r].fate == LIVE ? OK : ERR_MISSING);
    }
    sherd_batch_clear(batch);
    uint64_t live = live_blocks(world);
    for (unsigned block = 0; block < BLOCKS; block++)
        if (live >> block & 1)
            assert_ok(sherd_batch_add_address(batch, &world->addresses[block]));
    assert_ok(sherd_read(world->rig.store, batch));
    for (size_t i = 0; i < sherd_batch_count(batch); i++)
        assert_ok(sherd_batch_status(batch, i));
    sherd_batch_free(batch);
}

static void end_backup(struct backup *backup)
{
    sherd_job_close(backup->job);
    *backup = (struct backup){0};
}

/* Only a job that has outslept its lease may be refused. */
static status judge(struct world *world, struct backup *backup, status code)
{
    if (code != ERR_MISSING || !backup->has_overslept)
        return code;
    world->refusals++;
    end_backup(backup);
    return OK;
}

static status add_to_backup(struct world *world, struct backup *backup)
{
    if (!backup->job)
        TRY(sherd_job_open(world->rig.store, &backup->job));
    unsigned top = pick(world, 4) ? LEAVES + pick(world, BLOCKS - LEAVES) : pick(world, LEAVES);
    if (backup->root.top_count == MAX_HELD)
        return OK;
    /* What no live root reaches may be gone, and must then be refused. */
    bool reuses = top >= LEAVES && pick(world, 3) == 0;
    bool is_safe = (reach_of(top) & ~(UINT64_C(1) << top) & ~live_blocks(world)) == 0;
    status code = write_tree(world, backup->job, top, reuses);
    if (code == ERR_MISSING && reuses && !is_safe)
        return OK;
    backup->root.tops[backup->root.top_count++] = top;
    return judge(world, backup, code);
}

static status commit(struct world *world, struct backup *backup)
{
    sherd_address pointers[MAX_HELD];
    if (!backup->job || world->root_count == MAX_ROOTS)
        return OK;
    for (unsigned i = 0; i < backup->root.top_count; i++)
        pointers[i] = world->addresses[backup->root.tops[i]];
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_batch_add_block(batch, "", 0, pointers, backup->root.top_count, 0));
    status code =
        sherd_root_write(backup->job, key_of(world->root_count).text, sizeof(struct key), batch);
    sherd_batch_free(batch);
    backup->root.fate = code == OK ? LIVE : IN_DOUBT;
    world->roots[world->root_count++] = backup->root;
    code = judge(world, backup, code);
    end_backup(backup);
    return code;
}

static status forget(struct world *world)
{
    for (unsigned r = 0; r < world->root_count; r++) {
        if (world->roots[r].fate == LIVE && pick(world, 2)) {
            world->roots[r].fate = IN_DOUBT;
            TRY(sherd_root_delete(world->rig.store, key_of(r).text, sizeof(struct key)));
            world->roots[r].fate = FORGOTTEN;
        }
    }
    return OK;
}

static status step_collector(struct world *world)
{
    TRY(admin_gc_step(world->rig.store, &world->gc));
    /* Reclaiming gives way to the backups, so it is mostly left half done. */
    if (world->gc.stage == GC_DONE || (world->gc.stage == GC_RECLAIMING && pick(world, 3) == 0)) {
        world->runs++;
        world->dead_blocks += world->gc.dead_blocks;
        world->gc = (struct gc_progress){.abandons = pick(world, 4) == 0};
        if (!world->may_lose_power)
            assert_live_roots_restore(world);
    }
    return OK;
}

static status finish_run(struct world *world)
{
    for (unsigned runs = world->runs; world->runs == runs;)
        TRY(step_collector(world));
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
        TRY(step_collector(world));
        wall_offset_ns += 61 * SECOND_NS;
    }
    return commit(world, &world->backups[0]);
}

static status act(struct world *world)
{
    struct backup *backup = &world->backups[pick(world, JOBS)];
    unsigned choice = pick(world, 100);
    if (choice < 30)
        return add_to_backup(world, backup);
    if (choice < 45)
        return commit(world, backup);
    if (choice < 48)
        end_backup(backup);
    if (choice < 58)
        return forget(world);
    return choice < 62 ? oversleep(world) : step_collector(world);
}

static void crash(struct world *world)
{
    faulty_disks_cut_power_after(world->rig.disks, pick(world, 150));
    world->may_lose_power = true;
    while (act(world) == OK)
        ;
    for (unsigned j = 0; j < JOBS; j++)
        end_backup(&world->backups[j]);
    rig_close(&world->rig);
    assert_true(faulty_disks_restart(world->rig.disks));
    world->may_lose_power = false;
    if (pick(world, 2))
        rig_delete_index(&world->rig);
    assert_ok(rig_open(&world->rig));
    world->gc = (struct gc_progress){0};
    assert_live_roots_restore(world);
}

static struct gc_progress run_to_end(struct world *world, struct gc_progress progress)
{
    while (progress.stage != GC_DONE)
        assert_ok(admin_gc_step(world->rig.store, &progress));
    return progress;
}

static void assert_clean_after_two_quiet_runs(struct world *world)
{
    for (unsigned j = 0; j < JOBS; j++)
        end_backup(&world->backups[j]);
    for (int run = 0; run < 2; run++)
        (void)run_to_end(world, (struct gc_progress){.abandons = true});
    assert_live_roots_restore(world);
    struct gc_progress audit = run_to_end(world, (struct gc_progress){.task = GC_AUDIT});
    assert_int_equal(audit.differences + audit.missing_blocks + audit.unreachable_blocks, 0);
    unsigned live = (unsigned)__builtin_popcountll(live_blocks(world));
    assert_in_range(audit.reachable_blocks, live + (audit.base_bytes > 0),
                    live + audit.base_bytes / 2000);
    assert_int_equal(rig_scrub(&world->rig).lost_blocks, 0);
}

/* Once, in whatever phase the run is. */
static void split(struct world *world)
{
    struct rebuild_progress progress = {.scope = REBUILD_MOVE};
    assert_ok(admin_tune(world->rig.store,
                         &(struct tuning){.component_bytes = rig_disk_bytes(&world->rig, 0) / 11}));
    assert_ok(admin_rebuild_step(world->rig.store, &progress));
    assert_ok(admin_tune(world->rig.store, &(struct tuning){.component_bytes = MIB << 10}));
    assert_ok(admin_rebuild_step(world->rig.store, &progress));
    assert_int_equal(rig_status(&world->rig).supernodes, 4);
}

static void live_through(struct world *world, unsigned steps)
{
    sherd_job *job;
    assert_ok(sherd_job_open(world->rig.store, &job));
    for (unsigned block = 0; block < BLOCKS; block++)
        assert_ok(write_tree(world, job, block, false));
    sherd_job_close(job);
    for (unsigned step = 1; step <= steps; step++) {
        assert_ok(act(world));
        if (step % 60 == 0)
            crash(world);
        if (step == steps / 2) {
            split(world);
            assert_ok(finish_run(world));
            struct gc_progress audit = run_to_end(world, (struct gc_progress){.task = GC_AUDIT});
            assert_int_equal(audit.differences + audit.missing_blocks, 0);
        }
    }
    assert_clean_after_two_quiet_runs(world);
    while (live_blocks(world))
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

static bool is_decided(const struct rig *rig)
{
    struct map *map;
    assert_ok(local_read_map(&rig->env, rig->location, &map));
    bool decided = map->pb->phase == PB__PHASE__PHASE_DECIDED;
    map_release(map);
    return decided;
}

/* Leaves a run that has yet to record that block 0 is dead. Block 1 was condemned and revived. */
static void decide_on_two_blocks(struct world *world)
{
    struct backup *backup = &world->backups[0];
    for (unsigned block = 0; block < 2; block++) {
        end_backup(backup);
        assert_ok(sherd_job_open(world->rig.store, &backup->job));
        assert_ok(write_tree(world, backup->job, block, false));
        assert_ok(sherd_job_flush(backup->job));
    }
    backup->root = (struct root){.tops = {1}, .top_count = 1};
    while (world->gc.stage != GC_WAITING)
        assert_ok(step_collector(world));
    assert_ok(commit(world, backup));
    while (!is_decided(&world->rig))
        assert_ok(step_collector(world));
}

static status consult_chain(struct storage *storage, enum consult_kind kind)
{
    struct transport *transport = storage_transport(storage);
    struct buffer answer = {0};
    status code = transport->ops->consult(transport, (struct prefix){0},
                                          &(struct consultation){.kind = kind}, &answer);
    buffer_free(&answer);
    return code;
}

static void conclude(void *storage)
{
    (void)consult_chain(storage, CONSULT_CONCLUDE);
}

static status end_run(void *context, struct map *draft)
{
    (void)context;
    draft->pb->phase = PB__PHASE__PHASE_IDLE;
    return OK;
}

static void a_collector_that_was_overtaken_buries_nothing_revived(void **state)
{
    (void)state;
    static struct world world;
    struct rig *rig = &world.rig;
    struct server server;
    rig_start(rig, 1, 1, (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
    decide_on_two_blocks(&world);
    rig_close(rig);

    server_open(rig, &server);
    assert_ok(consult_chain(server.storage, CONSULT_CONCLUDE));
    faulty_disks_stall_reads(rig->disks, CONTAINERS_FOLDER);
    struct thread *late = thread_start(env_system(), conclude, server.storage);
    while (!faulty_disks_stalled_reads(rig->disks))
        env_sleep_ns(env_system(), MILLISECOND_NS);
    assert_ok(coordinator_change(local_coordinator(server.local), end_run, NULL));
    assert_ok(consult_chain(server.storage, CONSULT_SWEEP));
    faulty_disks_stall_reads(rig->disks, NULL);
    thread_join(env_system(), late);
    server_close(&server);

    assert_ok(rig_open(rig));
    assert_live_roots_restore(&world);
    rig_end(rig);
}

static const struct transport_ops *real_ops;
static struct proxy *own_proxy;

/* The answer to a write is so late that `gc --abandon` condemns it first. */
static status write_and_abandon(struct transport *transport, struct prefix prefix,
                                uint64_t generation, const struct sealed_block *blocks,
                                size_t count, uint64_t *stored_bytes)
{
    transport->ops = real_ops;
    TRY(real_ops->write(transport, prefix, generation, blocks, count, stored_bytes));
    for (struct gc_progress gc = {.abandons = true}; gc.stage != GC_WAITING;)
        TRY(proxy_gc_step(own_proxy, &gc));
    return OK;
}

static void checkpoint(struct job *job, uint64_t sequence, const struct address *block)
{
    struct addresses frontier = {0};
    assert_ok(ARRAY_PUSH(&frontier, *block));
    assert_ok(job_checkpoint(job, (uint8_t[LINEAGE_BYTES]){1}, sequence, &frontier));
    free(frontier.items);
}

static void a_job_does_not_roll_over_on_a_condemned_checkpoint(void **state)
{
    (void)state;
    static struct world world;
    struct rig *rig = &world.rig;
    rig_start(rig, 1, 1, (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
    assert_ok(sherd_job_open(rig->store, &world.backups[0].job));
    assert_ok(write_tree(&world, world.backups[0].job, 0, false));
    assert_ok(sherd_job_flush(world.backups[0].job));
    end_backup(&world.backups[0]);
    rig_close(rig);

    struct keyring keyring;
    struct server server;
    struct job *job;
    assert_ok(
        local_store_unlock(&rig->env, rig->location, &(struct passphrase_source){0}, &keyring));
    server_open(rig, &server);
    struct transport *transport = storage_transport(server.storage);
    assert_ok(
        proxy_new(&rig->env, local_coordinator(server.local), transport, &keyring, &own_proxy));
    struct transport_ops late_ops = *(real_ops = transport->ops);
    late_ops.write = write_and_abandon;
    transport->ops = &late_ops;

    const struct address *block = address_inside(&world.addresses[0]);
    assert_ok(job_open(own_proxy, NO_JOB, &job, NULL));
    checkpoint(job, 1, block);
    if (job_renew(job))
        checkpoint(job, 2, block);
    for (struct gc_progress gc = {0}; gc.stage != GC_DONE;)
        assert_ok(proxy_gc_step(own_proxy, &gc));
    status result;
    assert_ok(proxy_check(own_proxy, NULL, block, 1, &result));
    assert_ok(result);
    job_close(job);
    proxy_free(own_proxy);
    server_close(&server);
    rig_end(rig);
}

struct lengths {
    struct {
        char path[PATH_MAX];
        off_t size;
    } files[4];
    size_t count;
};

static void note_length(const char *path, void *context)
{
    struct lengths *lengths = context;
    struct stat info = {0};
    assert_true(lengths->count < COUNT_OF(lengths->files) && stat(path, &info) == 0);
    (void)snprintf(lengths->files[lengths->count].path, PATH_MAX, "%s", path);
    lengths->files[lengths->count++].size = info.st_size;
}

static void counts_are_made_anew_when_a_chain_has_lost_just_their_notes(void **state)
{
    (void)state;
    static struct world world;
    static struct lengths lengths;
    struct rig *rig = &world.rig;
    struct backup *backup = &world.backups[0];
    rig_start(rig, 1, 1, (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
    for (int root = 0; root < 2; root++) {
        assert_ok(sherd_job_open(rig->store, &backup->job));
        assert_ok(write_tree(&world, backup->job, 0, false));
        backup->root.top_count = 1;
        assert_ok(commit(&world, backup));
    }
    rig_for_each_container(rig, 0, note_length, &lengths);
    (void)run_to_end(&world, (struct gc_progress){0});
    rig_close(rig);
    for (size_t i = 0; i < lengths.count; i++)
        assert_int_equal(truncate(lengths.files[i].path, lengths.files[i].size), 0);
    rig_delete_index(rig);

    assert_ok(rig_open(rig));
    assert_ok(sherd_root_delete(rig->store, key_of(0).text, sizeof(struct key)));
    world.roots[0].fate = FORGOTTEN;
    assert_clean_after_two_quiet_runs(&world);
    rig_end(rig);
}

/* Two operators each take out a disk that the store can spare, though not both. */
static uint32_t other_disk = 1;
static unsigned assessments_left;

static status assess_and_remove(struct transport *transport, struct prefix prefix,
                                struct asking asking, struct chain_health *out)
{
    TRY(real_ops->assess(transport, prefix, asking, out));
    if (!asking.without || --assessments_left)
        return OK;
    transport->ops = real_ops;
    return proxy_remove_disks(own_proxy, &(struct disk_numbers){&other_disk, 1, 1}, false);
}

static void of_two_removals_at_once_the_later_is_refused(void **state)
{
    (void)state;
    struct rig rig;
    struct keyring keyring;
    struct server server;
    struct dag dag = {1, 4, 1000, 0};
    rig_start(&rig, 1, 4, (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
    assert_ok(dag_write(rig.store, dag, NULL));
    rig_close(&rig);
    assert_ok(local_store_unlock(&rig.env, rig.location, &(struct passphrase_source){0}, &keyring));
    server_open(&rig, &server);
    struct transport *transport = storage_transport(server.storage);
    assert_ok(
        proxy_new(&rig.env, local_coordinator(server.local), transport, &keyring, &own_proxy));
    struct transport_ops late_ops = *(real_ops = transport->ops);
    late_ops.assess = assess_and_remove;
    transport->ops = &late_ops;
    assessments_left = 2;
    assert_status(
        proxy_remove_disks(own_proxy, &(struct disk_numbers){&(uint32_t){0}, 1, 1}, false),
        ERR_RETRY);
    proxy_free(own_proxy);
    server_close(&server);
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, dag));
    rig_end(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(counts_are_made_anew_when_a_chain_has_lost_just_their_notes),
        cmocka_unit_test(of_two_removals_at_once_the_later_is_refused),
        cmocka_unit_test(a_collector_that_was_overtaken_buries_nothing_revived),
        cmocka_unit_test(a_job_does_not_roll_over_on_a_condemned_checkpoint),
        cmocka_unit_test(no_live_root_ever_loses_a_block),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
