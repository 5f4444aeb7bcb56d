/* Writers and proxies that go away under the block API. */
#include "cluster/map/map.h"
#include "support/cluster_rig.h"

#include <stdio.h>
#include <string.h>

enum {
    NODES = 4
};

static int set_up(void **state)
{
    *state = cluster_rig_new(NODES);
    return 0;
}

static int tear_down(void **state)
{
    cluster_rig_free(*state);
    return 0;
}

static unsigned duties_of(struct cluster_rig *rig, uint32_t disk)
{
    struct map *map = cluster_rig_map(rig);
    unsigned duties = 0;
    for (size_t i = 0; i < map_supernode_count(map); i++)
        duties += supernode_writer_disk(map_supernode(map, i)) == disk;
    map_release(map);
    return duties;
}

static unsigned components_of(struct cluster_rig *rig, uint32_t disk)
{
    struct map *map = cluster_rig_map(rig);
    unsigned count = 0;
    for (size_t i = 0; i < map_supernode_count(map); i++)
        for (unsigned c = 0; c < map_width(map); c++)
            count += component_home(map_supernode(map, i)->components[c]) == disk;
    map_release(map);
    return count;
}

static void await_even_duties(struct cluster_rig *rig)
{
    for (uint32_t disk = 0; disk < NODES; disk++)
        assert_eventually(duties_of(rig, disk) == 1 && components_of(rig, disk) == 12);
}

static sherd_store *open_uncached(struct cluster_rig *rig)
{
    sherd_store *store;
    assert_ok(cluster_rig_open(rig, "admin", rig->proxies[1].address, &store));
    return store;
}

static void a_returning_writer_knows_what_was_written_without_it(void **state)
{
    struct cluster_rig *rig = *state;
    struct dag dag = {1, 60, 20000, 0};
    uint64_t stored;
    rig_server_stop(&rig->nodes[2]);
    assert_ok(dag_write(rig->admin, dag, &stored));
    assert_true(stored > 0);
    cluster_rig_start_node(rig, 2);
    await_even_duties(rig);
    assert_ok(dag_write(rig->admin, dag, &stored));
    assert_int_equal(stored, 0);
    sherd_store *store = open_uncached(rig);
    assert_ok(dag_verify(store, dag));
    sherd_close(store);
}

static void a_disk_that_returns_while_a_term_begins_gets_its_components_back(void **state)
{
    struct cluster_rig *rig = *state;
    const int64_t time_to_notice_ns = 1500 * MILLISECOND_NS;
    await_even_duties(rig);
    assert_ok(dag_write(rig->admin, (struct dag){5, 20, 1000, 0}, NULL));
    atomic_store(&rig->holds_changes, true);
    atomic_store(&rig->nodes[1].is_cut_off, true);
    env_sleep_ns(env_system(), time_to_notice_ns);
    atomic_store(&rig->nodes[1].is_cut_off, false);
    env_sleep_ns(env_system(), time_to_notice_ns);
    atomic_store(&rig->holds_changes, false);
    await_even_duties(rig);
}

static void a_job_moves_to_another_proxy_with_what_was_not_yet_durable(void **state)
{
    struct cluster_rig *rig = *state;
    sherd_store *store;
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    assert_ok(cluster_rig_open(rig, "admin", rig->location, &store));
    assert_ok(sherd_job_open(store, &job));
    assert_ok(sherd_batch_add_block(batch, "only queued", 11, NULL, 0, 0));
    assert_ok(sherd_write(job, batch));
    sherd_address leaf = *sherd_batch_address(batch, 0);
    rig_server_stop(&rig->proxies[0]);

    sherd_batch_clear(batch);
    assert_ok(sherd_batch_add_block(batch, NULL, 0, &leaf, 1, 0));
    assert_ok(sherd_root_write(job, "moved", 5, batch));
    sherd_batch_clear(batch);
    assert_ok(sherd_batch_add_address(batch, &leaf));
    assert_ok(sherd_read(store, batch));
    assert_ok(sherd_batch_status(batch, 0));
    sherd_batch_free(batch);
    sherd_job_close(job);
    sherd_close(store);
    cluster_rig_start_proxy(rig, 0);
}

static void batches_larger_than_a_message_are_split(void **state)
{
    struct cluster_rig *rig = *state;
    assert_ok(dag_write(rig->admin, (struct dag){2, 10, SHERD_MAX_BLOCK_BYTES, 0}, NULL));
    assert_ok(dag_verify(rig->admin, (struct dag){2, 10, SHERD_MAX_BLOCK_BYTES, 0}));

    enum {
        COUNT = 5000
    };
    static uint32_t numbers[COUNT];
    sherd_job *job;
    sherd_batch *written = sherd_batch_new(), *read = sherd_batch_new();
    for (uint32_t i = 0; i < COUNT; i++) {
        numbers[i] = i / 2;
        assert_ok(sherd_batch_add_block(written, &numbers[i], sizeof *numbers, NULL, 0, 0));
    }
    assert_ok(sherd_job_open(rig->admin, &job));
    assert_ok(sherd_write(job, written));
    assert_ok(sherd_job_flush(job));
    for (size_t i = 0; i < COUNT; i++)
        assert_ok(sherd_batch_add_address(read, sherd_batch_address(written, i)));
    assert_ok(sherd_read(rig->admin, read));
    for (size_t i = 0, size; i < COUNT; i++) {
        assert_ok(sherd_batch_status(read, i));
        assert_memory_equal(sherd_batch_data(read, i, &size), &numbers[i], sizeof *numbers);
    }
    sherd_job_close(job);
    sherd_batch_free(written);
    sherd_batch_free(read);
}

enum {
    RACES = 60
};

struct racer {
    sherd_store *store;
    uint8_t mark;
    atomic_uint *arrivals;
    status results[RACES];
};

static struct slice race_key(unsigned race, char text[16])
{
    return (struct slice){(uint8_t *)text, (size_t)snprintf(text, 16, "race/%u", race)};
}

static void run_races(void *argument)
{
    struct racer *racer = argument;
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    ASSERT(sherd_job_open(racer->store, &job) == OK);
    ASSERT(sherd_batch_add_block(batch, &racer->mark, 1, NULL, 0, 0) == OK);
    for (unsigned race = 0; race < RACES; race++) {
        char text[16];
        struct slice key = race_key(race, text);
        atomic_fetch_add(racer->arrivals, 1);
        while (atomic_load(racer->arrivals) < 2 * (race + 1))
            env_sleep_ns(env_system(), MILLISECOND_NS / 10);
        /* A key that an unfinished write holds is settled once its disks are back. */
        do
            racer->results[race] = sherd_root_write(job, key.data, key.size, batch);
        while (racer->results[race] == ERR_RETRY);
    }
    sherd_batch_free(batch);
    sherd_job_close(job);
}

static void each_race_for_a_key_has_one_winner_though_a_writer_is_cut_off(void **state)
{
    struct cluster_rig *rig = *state;
    atomic_uint arrivals = 0;
    struct racer racers[2];
    struct thread *threads[2];
    await_even_duties(rig);
    for (unsigned i = 0; i < 2; i++) {
        racers[i] = (struct racer){.mark = (uint8_t)i, .arrivals = &arrivals};
        assert_ok(cluster_rig_open(rig, "admin", rig->proxies[i].address, &racers[i].store));
        threads[i] = thread_start(env_system(), run_races, &racers[i]);
    }
    while (atomic_load(&arrivals) < RACES / 2)
        env_sleep_ns(env_system(), MILLISECOND_NS);
    atomic_store(&rig->nodes[1].is_cut_off, true);
    assert_eventually(duties_of(rig, 1) == 0);
    atomic_store(&rig->nodes[1].is_cut_off, false);
    for (unsigned i = 0; i < 2; i++)
        thread_join(env_system(), threads[i]);
    await_even_duties(rig);

    sherd_batch *batch = sherd_batch_new();
    for (unsigned race = 0; race < RACES; race++) {
        char text[16];
        size_t size;
        struct slice key = race_key(race, text);
        assert_ok(sherd_root_read(racers[1].store, key.data, key.size, batch));
        uint8_t winner = *(const uint8_t *)sherd_batch_data(batch, 0, &size);
        assert_ok(racers[winner].results[race]);
        assert_status(racers[!winner].results[race], ERR_EXISTS);
    }
    sherd_batch_free(batch);
    for (unsigned i = 0; i < 2; i++)
        sherd_close(racers[i].store);
}

static void another_server_stands_in_for_reads_when_etcd_and_a_writer_are_gone(void **state)
{
    struct cluster_rig *rig = *state;
    struct dag dag = {3, 60, 20000, 0};
    await_even_duties(rig);
    assert_ok(dag_write(rig->admin, dag, NULL));
    etcd_member_kill(&rig->etcd, 0);
    rig_server_stop(&rig->nodes[0]);
    sherd_store *store = open_uncached(rig);
    assert_ok(dag_verify(store, dag));

    /* One that starts now goes by the map on its disk. */
    cluster_rig_start_node(rig, 0);
    rig_server_stop(&rig->nodes[3]);
    assert_ok(dag_verify(store, dag));
    sherd_close(store);
    etcd_member_start(&rig->etcd, 0);
    cluster_rig_start_node(rig, 3);
    assert_ok(dag_write(rig->admin, (struct dag){4, 20, 1000, 0}, NULL));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(batches_larger_than_a_message_are_split),
        cmocka_unit_test(a_job_moves_to_another_proxy_with_what_was_not_yet_durable),
        cmocka_unit_test(a_returning_writer_knows_what_was_written_without_it),
        cmocka_unit_test(a_disk_that_returns_while_a_term_begins_gets_its_components_back),
        cmocka_unit_test(each_race_for_a_key_has_one_winner_though_a_writer_is_cut_off),
        cmocka_unit_test(another_server_stands_in_for_reads_when_etcd_and_a_writer_are_gone),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
