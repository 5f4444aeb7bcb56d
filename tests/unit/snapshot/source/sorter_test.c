/* A folder's names come in order and once each, wherever they had to wait. */
#include "snapshot/source/sorter.h"
#include "support/test.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

enum {
    NAMES = 19900,
    RUN_BYTES = 20000
};

/* Every name is added twice, out of order. */
static void fill(struct sorter *sorter, struct sorter_spill *spill)
{
    char name[16];
    sorter_open(sorter, spill, RUN_BYTES);
    for (unsigned i = 0; i < 2 * NAMES; i++) {
        (void)snprintf(name, sizeof name, "%06u", i * 7919 % NAMES);
        assert_ok(sorter_add(sorter, name));
    }
}

static void assert_next(struct sorter *sorter, unsigned first, unsigned end)
{
    const char *name;
    char expected[16];
    for (unsigned i = first; i < end; i++) {
        (void)snprintf(expected, sizeof expected, "%06u", i);
        assert_ok(sorter_next(sorter, &name));
        assert_string_equal(name, expected);
    }
}

static void assert_in_order(struct sorter *sorter, unsigned first)
{
    const char *name;
    assert_next(sorter, first, NAMES);
    assert_ok(sorter_next(sorter, &name));
    assert_null(name);
    sorter_close(sorter);
}

static int make_folder(void **state)
{
    *state = scratch_new();
    return 0;
}

static int remove_folder(void **state)
{
    scratch_remove(*state);
    return 0;
}

static void many_names_wait_in_a_file(void **state)
{
    struct sorter sorter;
    int folder = open(*state, O_RDONLY);
    struct sorter_spill spill = {.folder = folder, .file.fd = -1};
    fill(&sorter, &spill);
    assert_in_range(sorter.listing.names.capacity, 1, 4 * RUN_BYTES);
    assert_in_order(&sorter, 0);
    close(folder);
}

static void nested_folders_share_the_file_and_park_their_names_in_it(void **state)
{
    struct sorter outer, inner;
    int folder = open(*state, O_RDONLY);
    struct sorter_spill spill = {.folder = folder, .file.fd = -1};
    fill(&outer, &spill);
    assert_next(&outer, 0, 100);
    fill(&inner, &spill);
    assert_ok(sorter_park(&outer));
    assert_int_equal(outer.listing.names.capacity, 0);
    assert_in_order(&inner, 0);
    assert_in_order(&outer, 100);
    assert_int_equal(spill.file.fd, -1);
    close(folder);
}

static void names_stay_in_memory_when_no_file_can_be_made(void **state)
{
    (void)state;
    struct sorter sorter;
    int no_folder = open("/dev/null", O_RDONLY);
    struct sorter_spill spill = {.folder = no_folder, .file.fd = -1};
    fill(&sorter, &spill);
    assert_in_order(&sorter, 0);
    close(no_folder);
}

static void names_that_cannot_be_read_back_are_an_error(void **state)
{
    struct sorter sorter;
    int folder = open(*state, O_RDONLY);
    struct sorter_spill spill = {.folder = folder, .file.fd = -1};
    fill(&sorter, &spill);
    ASSERT(pwrite(spill.file.fd, "x", 1, RUN_BYTES / 2) == 1);
    const char *name = "";
    status code = OK;
    while (code == OK && name)
        code = sorter_next(&sorter, &name);
    assert_status(code, ERR_IO);
    sorter_close(&sorter);
    close(folder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(many_names_wait_in_a_file),
        cmocka_unit_test(nested_folders_share_the_file_and_park_their_names_in_it),
        cmocka_unit_test(names_stay_in_memory_when_no_file_can_be_made),
        cmocka_unit_test(names_that_cannot_be_read_back_are_an_error),
    };
    return cmocka_run_group_tests(tests, make_folder, remove_folder);
}
