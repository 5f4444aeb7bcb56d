/* Rebuilding, moving, splitting and repairing, on a local store. */
#include "local/coordinator.h"
#include "proxyd/admin/rebuild.h"
#include "storaged/disk/label.h"
#include "support/rig.h"
#include "support/server.h"

#include <stdatomic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static const struct dag weak = {1, 60, 20000, 0}, strong = {2, 20, 9000, 6};

static void unplug_all(struct rig *rig, uint32_t disks)
{
    rig_close(rig);
    for (unsigned disk = 0; disk < 32; disk++)
        if (disks & bit(disk))
            rig_unplug(rig, disk);
    assert_ok(rig_open(rig));
}

static void plug_all(struct rig *rig, uint32_t disks)
{
    rig_close(rig);
    for (unsigned disk = 0; disk < 32; disk++)
        if (disks & bit(disk))
            rig_plug(rig, disk);
    assert_ok(rig_open(rig));
}

static void assert_rebuilt(struct rig *rig, unsigned survives_disks)
{
    Pb__ScrubProgress scrub = rig_scrub(rig);
    assert_int_equal(scrub.damaged_fragments + scrub.damaged_tables + scrub.lost_blocks, 0);
    rig_assert_rebuilt(rig, survives_disks);
}

static void lost_disks_can_be_replaced_again_and_again(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 12, (struct store_settings){0});
    assert_ok(dag_write(rig.store, weak, NULL));
    /* In the end none of the first twelve is left, so the lost must have lost their votes. */
    for (unsigned round = 0; round < 4; round++) {
        unplug_all(&rig, 7u << 3 * round);
        assert_int_equal(rig_status(&rig)->survives->disks, 0);
        assert_ok(dag_write(rig.store, (struct dag){10 + round, 10, 9000, 0}, NULL));
        for (unsigned i = 0; i < 3; i++)
            assert_ok(rig_add_disk(&rig, 12 + 3 * round + i));
        assert_ok(rig_rebuild(&rig));
        if (round % 2) {
            rig_close(&rig);
            rig_delete_index(&rig);
            assert_ok(rig_open(&rig));
        }
        assert_rebuilt(&rig, 3);
        assert_int_equal(rig_status(&rig)->n_supernodes, 2);
    }
    unplug_all(&rig, 7u << 15);
    assert_ok(dag_verify(rig.store, weak));
    for (unsigned round = 0; round < 4; round++)
        assert_ok(dag_verify(rig.store, (struct dag){10 + round, 10, 9000, 0}));
    rig_end(&rig);
}

static uint32_t random_disks(uint64_t *seed, uint32_t among, unsigned count)
{
    uint32_t chosen = 0;
    while (count_bits(chosen) < MIN(count, count_bits(among)))
        chosen |= among & bit((unsigned)random_below(seed, 32));
    return chosen;
}

/* Returns whether everything restores, having checked that status says the same. */
static bool restores_as_status_says(struct rig *rig, unsigned dags)
{
    bool whole = true;
    const Pb__StoreReport *report = rig_status(rig);
    for (unsigned i = 0; i < dags; i++)
        whole &= dag_verify(rig->store, (struct dag){100 + i, 12, 5000, i % 3}) == OK;
    assert_int_equal(report->health == HEALTH_UNAVAILABLE, !whole);
    return whole;
}

static void status_agrees_with_what_restores(void **state)
{
    (void)state;
    unsigned losses = 0, exact = 0;
    for (uint64_t run = 0; run < 8; run++) {
        uint64_t seed = run;
        struct rig rig;
        unsigned count = 3 + (unsigned)random_below(&seed, 4), dags = 0;
        rig_start(&rig, run, count, (struct store_settings){.width = 6, .redundancy = 2});
        /* A history, which may end with data on stand-ins and in trails. */
        for (unsigned step = 0; step < 4; step++, dags++) {
            uint32_t away = random_below(&seed, 2) ? random_disks(&seed, low_bits(count), 1) : 0;
            unplug_all(&rig, away);
            assert_ok(dag_write(rig.store, (struct dag){100 + dags, 12, 5000, dags % 3}, NULL));
            plug_all(&rig, away);
            if (random_below(&seed, 3) == 0)
                assert_ok(rig_add_disk(&rig, count++));
            if (random_below(&seed, 3) == 0)
                assert_ok(rig_rebuild(&rig));
        }
        unsigned promised = rig_status(&rig)->survives->disks;
        for (unsigned try = 0; try < 8; try++) {
            unsigned gone = promised + try % 3;
            uint32_t away = random_disks(&seed, low_bits(count), MIN(gone, count - 1));
            unplug_all(&rig, away);
            bool whole = restores_as_status_says(&rig, dags);
            assert_true(whole || gone > promised);
            losses += !whole;
            exact += !whole && gone == promised + 1;
            plug_all(&rig, away);
        }
        rig_end(&rig);
    }
    assert_true(losses > 10 && exact > 3);
}

static void the_most_endangered_data_is_rebuilt_first(void **state)
{
    (void)state;
    struct rig rig;
    Pb__RebuildProgress progress = {.scope = REBUILD_ALL};
    rig_start(&rig, 1, 12, (struct store_settings){0});
    assert_ok(dag_write(rig.store, weak, NULL));
    assert_ok(dag_write(rig.store, (struct dag){3, 20, 9000, 1}, NULL));
    unplug_all(&rig, 1);
    assert_ok(rig_add_disk(&rig, 12));
    while (rig_status(&rig)->classes[0]->rebuild_bytes)
        assert_ok(admin_rebuild_step(rig.store, &progress));
    const Pb__StoreReport *report = rig_status(&rig);
    assert_int_equal(report->classes[1]->redundancy, 3);
    assert_true(report->classes[1]->rebuild_bytes > 0 && report->survives->disks == 1);
    rig_end(&rig);
}

static void a_rebuild_that_cannot_finish_keeps_the_way_back(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 12, (struct store_settings){0});
    assert_ok(dag_write(rig.store, weak, NULL));
    assert_ok(dag_write(rig.store, strong, NULL));
    unplug_all(&rig, 0xf);
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_status(&rig)->health, HEALTH_UNAVAILABLE);
    assert_status(
        admin_remove_disks(rig.store, &(struct disk_numbers){&(uint32_t){0}, 1, 1}, false),
        ERR_CORRUPT);

    /* What decoded has its full strength again, although it shared synchruns with what did not. */
    unplug_all(&rig, 0x70);
    assert_ok(dag_verify(rig.store, strong));
    plug_all(&rig, 0x71);
    assert_ok(rig_rebuild(&rig));
    assert_ok(dag_verify(rig.store, weak));
    assert_rebuilt(&rig, 1);
    rig_end(&rig);
}

static void writing_lost_blocks_again_heals_the_store(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 12, (struct store_settings){0});
    assert_ok(dag_write(rig.store, weak, NULL));
    unplug_all(&rig, 0xf0);
    assert_status(dag_verify(rig.store, weak), ERR_CORRUPT);
    for (unsigned disk = 12; disk < 16; disk++)
        assert_ok(rig_add_disk(&rig, disk));
    assert_ok(dag_write(rig.store, weak, NULL));
    assert_ok(rig_rebuild(&rig));
    assert_rebuilt(&rig, 3);
    rig_close(&rig);
    rig_delete_index(&rig);
    unplug_all(&rig, 7);
    assert_ok(dag_verify(rig.store, weak));
    assert_int_equal(rig_status(&rig)->health, HEALTH_DEGRADED);
    rig_end(&rig);
}

static void a_scrub_repairs_containers_of_either_shape(void **state)
{
    (void)state;
    uint64_t seed = 1;
    struct rig rig;
    rig_start(&rig, 1, 12, (struct store_settings){0});
    assert_ok(dag_write(rig.store, weak, NULL));
    for (unsigned round = 0; round < 4; round++) {
        /* The later rounds meet packed containers, whose rows were split. */
        if (round == 2) {
            assert_ok(admin_tune(rig.store, &(Pb__Tuning){.component_bytes = 12 * KIB}));
            assert_ok(rig_rebuild(&rig));
            assert_true(rig_status(&rig)->n_supernodes > 2);
        }
        rig_close(&rig);
        rig_for_each_container(&rig, 3 * round, scribble, &seed);
        rig_for_each_container(&rig, 3 * round + 1, scribble, &seed);
        rig_for_each_container(&rig, 3 * round + 2, delete_file, NULL);
        if (round % 2)
            rig_delete_index(&rig);
        assert_ok(rig_open(&rig));
        Pb__ScrubProgress scrub = rig_scrub(&rig);
        assert_true(scrub.damaged_fragments > 60 && scrub.repaired_fragments > 60);
        assert_rebuilt(&rig, 3);
    }
    unplug_all(&rig, 0x111);
    assert_ok(dag_verify(rig.store, weak));
    rig_end(&rig);
}

struct clients {
    struct rig *rig;
    atomic_bool stop;
    atomic_uint written;
    struct error failure;
};

static struct dag dag_number(unsigned number)
{
    return (struct dag){1000 + number, 30, 8000, 0};
}

static void write_and_read(void *context)
{
    struct clients *clients = context;
    for (unsigned i = 0; !clients->stop && clients->failure.code == OK; clients->written = ++i) {
        error_keep(&clients->failure, dag_write(clients->rig->store, dag_number(i), NULL));
        error_keep(&clients->failure, dag_verify(clients->rig->store, dag_number(i / 2)));
        /* Long enough for the rebuild to stop giving way. */
        if (i % 4 == 3)
            env_sleep_ns(env_system(), 400 * MILLISECOND_NS);
    }
}

static void a_store_grows_and_shrinks_under_its_clients(void **state)
{
    (void)state;
    struct rig rig;
    struct clients clients = {.rig = &rig};
    rig_start(&rig, 1, 2, (struct store_settings){.width = 4, .redundancy = 1});
    struct thread *thread = thread_start(env_system(), write_and_read, &clients);
    while (clients.written < 2)
        env_sleep_ns(env_system(), MILLISECOND_NS);
    for (unsigned disk = 2; disk < 5; disk++)
        assert_ok(rig_add_disk(&rig, disk));
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_status(&rig)->n_supernodes, 32);
    assert_ok(admin_drain_disks(rig.store, &(struct disk_numbers){&(uint32_t){0}, 1, 1}));
    assert_ok(rig_rebuild(&rig));
    clients.stop = true;
    thread_join(env_system(), thread);
    assert_ok(error_raise(&clients.failure));

    assert_int_equal(rig_disk_bytes(&rig, 0), 0);
    unplug_all(&rig, 1);
    assert_rebuilt(&rig, 1);
    unplug_all(&rig, 2);
    for (unsigned i = 0; i < clients.written; i++)
        assert_ok(dag_verify(rig.store, dag_number(i)));
    rig_end(&rig);
}

static void count_file(const char *path, void *count)
{
    (void)path;
    ++*(unsigned *)count;
}

struct largest {
    char path[PATH_MAX];
    off_t size;
};

static void find_largest(const char *path, void *context)
{
    struct largest *largest = context;
    struct stat info;
    assert_int_equal(stat(path, &info), 0);
    if (info.st_size > largest->size) {
        largest->size = info.st_size;
        (void)snprintf(largest->path, sizeof largest->path, "%s", path);
    }
}

static void small_neighbours_are_joined(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 4, (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
    /* Each return of the disk brings it one small container. */
    for (unsigned i = 0; i < 5; i++) {
        unplug_all(&rig, 1);
        assert_ok(dag_write(rig.store, dag_number(i), NULL));
        plug_all(&rig, 1);
        assert_ok(rig_rebuild(&rig));
    }
    for (unsigned disk = 0; disk < 4; disk++) {
        unsigned count = 0;
        rig_for_each_container(&rig, disk, count_file, &count);
        assert_in_range(count, 1, 4);
    }
    /* A large one is not copied for the sake of a small one. */
    struct largest largest = {0};
    for (unsigned i = 5; i < 7; i++) {
        unplug_all(&rig, 1);
        assert_ok(dag_write(rig.store, (struct dag){i, i == 5 ? 100 : 1, 60000, 0}, NULL));
        plug_all(&rig, 1);
        assert_ok(rig_rebuild(&rig));
        if (i == 5)
            rig_for_each_container(&rig, 0, find_largest, &largest);
    }
    assert_int_equal(access(largest.path, F_OK), 0);
    assert_rebuilt(&rig, 1);
    rig_end(&rig);
}

static void a_disk_has_the_map_that_explains_its_containers(void **state)
{
    (void)state;
    struct rig rig;
    struct map *before, *after;
    rig_start(&rig, 1, 1, (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
    assert_ok(dag_write(rig.store, dag_number(0), NULL));
    rig_close(&rig);

    /* The power went when a split had reached only the folder's label. */
    assert_ok(local_read_map(&rig.env, rig.location, &before));
    assert_ok(map_copy(before, &after));
    assert_ok(map_split(after, (struct prefix){0}, 1));
    map_header(after)->version++;
    assert_ok(label_write(&rig.env, rig.location, NULL, after));
    assert_ok(rig_open(&rig));
    assert_ok(rig_rebuild(&rig));
    rig_close(&rig);

    assert_ok(label_write(&rig.env, rig.location, NULL, before));
    rig_delete_index(&rig);
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, dag_number(0)));
    map_release(before);
    map_release(after);
    rig_end(&rig);
}

/* What is left then has a margin that the rebuild has already dealt with. */
static void data_that_weakens_during_a_rebuild_is_not_passed_over(void **state)
{
    (void)state;
    for (unsigned steps = 1; steps <= 4; steps++) {
        struct rig rig;
        struct server server;
        Pb__RebuildProgress progress = {.scope = REBUILD_ALL};
        rig_start(&rig, steps, 4,
                  (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
        for (unsigned redundancy = 1; redundancy <= 2; redundancy++)
            assert_ok(dag_write(rig.store, (struct dag){redundancy, 5, 9000, redundancy}, NULL));
        assert_ok(rig_add_disk(&rig, 4));
        assert_ok(admin_drain_disks(rig.store, &(struct disk_numbers){&(uint32_t){1}, 1, 1}));

        struct proxy *proxy = server_open_with_proxy(&rig, &server);
        for (unsigned i = 0; i < steps; i++)
            assert_ok(proxy_rebuild_step(proxy, &progress));
        assert_false(progress.done);
        disk_fail(disk_list_find(&server.local->disks, 1), "it is worn out");
        while (!progress.done)
            assert_ok(proxy_rebuild_step(proxy, &progress));
        proxy_free(proxy);
        server_close(&server);

        unplug_all(&rig, bit(1));
        assert_int_equal(rig_status(&rig)->pending_bytes, 0);
        assert_rebuilt(&rig, 1);
        rig_end(&rig);
    }
}

static const struct disk_calls *real_calls;
static atomic_uint unanswered_reads;

static status read_unless_on_disk_1(struct transport *transport, uint32_t disk,
                                    struct record_id record, enum read_depth depth,
                                    struct buffer *out)
{
    if (disk != 1 || depth == READ_METADATA)
        return real_calls->read_record(transport, disk, record, depth, out);
    unanswered_reads++;
    return error_new(ERR_UNAVAILABLE, "its server has just died");
}

static void a_disk_that_falls_silent_in_a_rebuild_is_not_damaged(void **state)
{
    (void)state;
    struct rig rig;
    struct server server;
    rig_start(&rig, 1, 4, (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
    assert_ok(dag_write(rig.store, weak, NULL));
    unplug_all(&rig, 1);
    assert_ok(rig_add_disk(&rig, 4));

    struct proxy *proxy = server_open_with_proxy(&rig, &server);
    struct transport *transport = storage_transport(server.storage);
    struct disk_calls silent_calls = *(real_calls = transport->disk);
    silent_calls.read_record = read_unless_on_disk_1;
    transport->disk = &silent_calls;
    Pb__RebuildProgress progress = {.scope = REBUILD_ALL};
    while (!progress.done && proxy_rebuild_step(proxy, &progress) == OK) {
    }
    assert_true(unanswered_reads > 0);
    transport->disk = real_calls;
    proxy_free(proxy);
    server_close(&server);

    assert_ok(rig_open(&rig));
    assert_int_equal(rig_status(&rig)->health, HEALTH_DEGRADED);
    assert_ok(rig_rebuild(&rig));
    assert_rebuilt(&rig, 1);
    rig_end(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lost_disks_can_be_replaced_again_and_again),
        cmocka_unit_test(status_agrees_with_what_restores),
        cmocka_unit_test(the_most_endangered_data_is_rebuilt_first),
        cmocka_unit_test(data_that_weakens_during_a_rebuild_is_not_passed_over),
        cmocka_unit_test(a_rebuild_that_cannot_finish_keeps_the_way_back),
        cmocka_unit_test(a_disk_that_falls_silent_in_a_rebuild_is_not_damaged),
        cmocka_unit_test(writing_lost_blocks_again_heals_the_store),
        cmocka_unit_test(a_scrub_repairs_containers_of_either_shape),
        cmocka_unit_test(a_store_grows_and_shrinks_under_its_clients),
        cmocka_unit_test(small_neighbours_are_joined),
        cmocka_unit_test(a_disk_has_the_map_that_explains_its_containers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
