/* Numbered roots, and the heads that end them. */
#include "client/numbered_root.h"
#include "client/transfer.h"
#include "support/collect_rig.h"

#include <stdlib.h>
#include <string.h>

static const struct slice text = {(const uint8_t *)"text", 4}, other = {(const uint8_t *)"else", 4};

static int set_up(void **state)
{
    struct world *world = *state = calloc(1, sizeof *world);
    assert_non_null(world);
    rig_start(&world->rig, 1, 4, (struct store_settings){.width = 4, .supernodes = 4});
    return 0;
}

static int tear_down(void **state)
{
    rig_end(&((struct world *)*state)->rig);
    free(*state);
    return 0;
}

static struct numbered_series log_of(const struct world *world, uint8_t site)
{
    return (struct numbered_series){
        world->rig.store, numbered_name(NUMBERED_SITE_LOG, (uint8_t[NUMBERED_ID_BYTES]){site})};
}

/* Bit n is set if root n can be read. */
static unsigned readable(struct numbered_series series)
{
    unsigned found = 0;
    sherd_batch *batch = sherd_batch_new();
    for (unsigned number = 1; number < 8; number++) {
        status code = numbered_read(series, number, batch);
        assert_true(code == OK || code == ERR_MISSING);
        found |= (unsigned)(code == OK) << number;
    }
    sherd_batch_free(batch);
    return found;
}

static void collect(struct world *world, bool abandons)
{
    Pb__GcProgress progress = PB__GC_PROGRESS__INIT;
    progress.abandons = abandons;
    (void)world_run_to_end(world, progress);
}

static void stored_keys_never_change(void **state)
{
    (void)state;
    struct numbered_key key = numbered_key(numbered_name(NUMBERED_SITE_SETTINGS, NULL), 1);
    assert_int_equal(key.size, 16);
    assert_memory_equal(key.bytes, "\0sites\0c\xff\xff\xff\xff\xff\xff\xff\xfe", 16);
    key = head_key(numbered_name(NUMBERED_SITE_LOG, (const uint8_t *)"0123456789ABCDEF"), 2, 3);
    assert_int_equal(key.size, 40);
    assert_memory_equal(
        key.bytes, "\0sites\0l0123456789ABCDEF\xff\xff\xff\xff\xff\xff\xff\xfd\0\0\0\0\0\0\0\3",
        40);

    struct numbered_root root;
    assert_true(numbered_root_of(numbered_key_slice(&key), &root));
    assert_true(root.is_head && root.number == 2 && root.expiry_seconds == 3);
    key.bytes[0] = 'x';
    assert_false(numbered_root_of(numbered_key_slice(&key), &root));
}

static void a_head_ends_only_the_earlier_roots_of_its_name_and_leaves_no_mark(void **state)
{
    struct world *world = *state;
    for (unsigned number = 1; number <= 5; number++) {
        assert_ok(numbered_write(log_of(world, 1), number, text, false));
        assert_ok(numbered_write(log_of(world, 2), number, text, number == 2 || number == 4));
        assert_ok(numbered_write(log_of(world, 3), number, text, false));
    }
    for (int run = 0; run < 3; run++) {
        collect(world, run == 1);
        assert_int_equal(readable(log_of(world, 1)), 0x3e);
        assert_int_equal(readable(log_of(world, 2)), 0x30);
        assert_int_equal(readable(log_of(world, 3)), 0x3e);
        rig_close(&world->rig);
        rig_delete_index(&world->rig);
        assert_ok(rig_open(&world->rig));
    }
    struct buffer marks = {0};
    assert_ok(admin_read_log(world->rig.store, &marks));
    assert_int_equal(marks.size, 0);
    buffer_free(&marks);
    assert_clean_after_two_quiet_runs(world);
}

static void a_number_is_never_taken_twice_even_after_it_was_collected(void **state)
{
    struct world *world = *state;
    struct numbered_series series = log_of(world, 1);
    uint64_t newest;
    assert_ok(numbered_write(series, 1, text, true));
    assert_ok(numbered_write(series, 1, text, true));
    assert_status(numbered_write(series, 1, other, true), ERR_EXISTS);
    assert_ok(numbered_write(series, 2, text, true));
    collect(world, false);
    assert_int_equal(readable(series), 0x4);
    assert_status(numbered_write(series, 1, other, true), ERR_EXISTS);
    assert_ok(numbered_newest(series, &newest));
    assert_int_equal(newest, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(stored_keys_never_change),
        cmocka_unit_test_setup_teardown(
            a_head_ends_only_the_earlier_roots_of_its_name_and_leaves_no_mark, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_number_is_never_taken_twice_even_after_it_was_collected,
                                        set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
