/* A collection that is overtaken, outlasts a write or loses its notes, each staged step by step. */
#include "client/write.h"
#include "cluster/rpc/storage_api.h"
#include "format/block/head.h"
#include "proxyd/admin/gc.h"
#include "proxyd/read/block_presence.h"
#include "proxyd/write/job.h"
#include "support/collect_rig.h"
#include "support/server.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_decided(const struct rig *rig)
{
    struct map *map;
    assert_ok(local_read_map(&rig->env, rig->location, &map));
    bool decided = map_gc(map)->phase == PB__PHASE__PHASE_DECIDED;
    map_release(map);
    return decided;
}

/* Leaves a run that has yet to record that block 0 is dead. Block 1 was condemned and revived. */
static void decide_on_two_blocks(struct world *world)
{
    struct backup *backup = &world->backups[0];
    for (unsigned block = 0; block < 2; block++) {
        backup_end(backup);
        assert_ok(sherd_job_open(world->rig.store, &backup->job));
        assert_ok(world_write_tree(world, backup->job, block, false));
        assert_ok(sherd_job_flush(backup->job));
    }
    backup->root = (struct root){.tops = {1}, .top_count = 1};
    while (world->gc.stage != GC_WAITING)
        assert_ok(world_step_collector(world));
    assert_ok(world_commit(world, backup));
    while (!is_decided(&world->rig))
        assert_ok(world_step_collector(world));
}

static status serve_gc_chain(struct storage *storage, const ProtobufCMessageDescriptor *request)
{
    struct transport *transport = storage_transport(storage);
    struct rpc call;
    rpc_begin(&call, &storage_api, request);
    return rpc_end(&call, transport->admin->gc(transport, (struct prefix){0}, &call));
}

static void conclude(void *storage)
{
    (void)serve_gc_chain(storage, &pb__record_deaths_request__descriptor);
}

static status end_run(void *context, struct map *draft)
{
    (void)context;
    map_gc(draft)->phase = PB__PHASE__PHASE_IDLE;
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
    assert_ok(serve_gc_chain(server.storage, &pb__record_deaths_request__descriptor));
    faulty_disks_stall_reads(rig->disks, CONTAINERS_FOLDER);
    struct thread *late = thread_start(env_system(), conclude, server.storage);
    while (!faulty_disks_stalled_reads(rig->disks))
        env_sleep_ns(env_system(), MILLISECOND_NS);
    assert_ok(coordinator_change(&server.local->coordinator, end_run, NULL));
    assert_ok(serve_gc_chain(server.storage, &pb__drop_notes_request__descriptor));
    faulty_disks_stall_reads(rig->disks, NULL);
    thread_join(env_system(), late);
    server_close(&server);

    assert_ok(rig_open(rig));
    assert_live_roots_restore(&world);
    rig_end(rig);
}

static const struct chain_calls *real_calls;
static struct proxy *own_proxy;

/* The answer to a write is so late that `gc --abandon` condemns it first. */
static status write_and_abandon(struct transport *transport, struct prefix prefix,
                                uint64_t generation, const struct sealed_block *blocks,
                                size_t count, uint64_t *stored_bytes)
{
    transport->chain = real_calls;
    TRY(real_calls->write(transport, prefix, generation, blocks, count, stored_bytes));
    for (Pb__GcProgress gc = {.abandons = true}; gc.stage != GC_WAITING;)
        TRY(proxy_gc_step(own_proxy, &gc));
    return OK;
}

static void checkpoint(struct job *job, uint64_t sequence, const struct address *block)
{
    struct addresses frontier = {0};
    assert_ok(ARRAY_PUSH(&frontier, *block));
    assert_ok(job_checkpoint(job, (uint8_t[NUMBERED_ID_BYTES]){1}, sequence, &frontier));
    free(frontier.items);
}

static void a_job_does_not_roll_over_on_a_condemned_checkpoint(void **state)
{
    (void)state;
    static struct world world;
    struct rig *rig = &world.rig;
    rig_start(rig, 1, 1, (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
    assert_ok(sherd_job_open(rig->store, &world.backups[0].job));
    assert_ok(world_write_tree(&world, world.backups[0].job, 0, false));
    assert_ok(sherd_job_flush(world.backups[0].job));
    backup_end(&world.backups[0]);

    struct server server;
    struct job *job;
    own_proxy = server_open_with_proxy(rig, &server);
    struct transport *transport = storage_transport(server.storage);
    struct chain_calls late_calls = *(real_calls = transport->chain);
    late_calls.write = write_and_abandon;
    transport->chain = &late_calls;

    const struct address *block = address_from_public(&world.addresses[0]);
    assert_ok(job_open(own_proxy, NO_JOB, 0, &job, NULL));
    checkpoint(job, 1, block);
    if (job_renew(job))
        checkpoint(job, 2, block);
    for (Pb__GcProgress gc = {0}; gc.stage != GC_DONE;)
        assert_ok(proxy_gc_step(own_proxy, &gc));
    status result;
    assert_ok(proxy_check(own_proxy, (Pb__ChainQuery){0}, block, 1, &result));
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
        assert_ok(world_write_tree(&world, backup->job, 0, false));
        backup->root.top_count = 1;
        assert_ok(world_commit(&world, backup));
    }
    rig_for_each_container(rig, 0, note_length, &lengths);
    (void)world_run_to_end(&world, (Pb__GcProgress){0});
    rig_close(rig);
    for (size_t i = 0; i < lengths.count; i++)
        assert_int_equal(truncate(lengths.files[i].path, lengths.files[i].size), 0);
    rig_delete_index(rig);

    assert_ok(rig_open(rig));
    assert_ok(sherd_root_delete(rig->store, root_key_of(0).text, sizeof(struct key)));
    world.roots[0].fate = FORGOTTEN;
    assert_clean_after_two_quiet_runs(&world);
    rig_end(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_collector_that_was_overtaken_buries_nothing_revived),
        cmocka_unit_test(a_job_does_not_roll_over_on_a_condemned_checkpoint),
        cmocka_unit_test(counts_are_made_anew_when_a_chain_has_lost_just_their_notes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
