/* A folder's names come in order and once each, wherever they had to wait. */
#include "snapshot/sorter.h"
#include "support/test.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

enum {
    NAMES = 20000,
    RUN_BYTES = 10000
};

/* Every name is added twice, out of order. */
static void fill(struct sorter *sorter, int spare_folder)
{
    char name[16];
    sorter_open(sorter, spare_folder, RUN_BYTES);
    for (unsigned i = 0; i < 2 * NAMES; i++) {
        (void)snprintf(name, sizeof name, "%06u", i * 7919 % NAMES);
        assert_ok(sorter_add(sorter, name));
    }
}

static void assert_in_order(struct sorter *sorter)
{
    const char *name;
    char expected[16];
    for (unsigned i = 0; i < NAMES; i++) {
        (void)snprintf(expected, sizeof expected, "%06u", i);
        assert_ok(sorter_next(sorter, &name));
        assert_string_equal(name, expected);
    }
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
    fill(&sorter, folder);
    assert_in_range(sorter.listing.names.capacity, 1, 4 * RUN_BYTES);
    assert_in_order(&sorter);
    close(folder);
}

static void names_stay_in_memory_when_no_file_can_be_made(void **state)
{
    (void)state;
    struct sorter sorter;
    int no_folder = open("/dev/null", O_RDONLY);
    fill(&sorter, no_folder);
    assert_in_order(&sorter);
    close(no_folder);
}

static void names_that_cannot_be_read_back_are_an_error(void **state)
{
    struct sorter sorter;
    int folder = open(*state, O_RDONLY);
    fill(&sorter, folder);
    ASSERT(pwrite(sorter.file.fd, "x", 1, RUN_BYTES / 2) == 1);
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
        cmocka_unit_test(names_stay_in_memory_when_no_file_can_be_made),
        cmocka_unit_test(names_that_cannot_be_read_back_are_an_error),
    };
    return cmocka_run_group_tests(tests, make_folder, remove_folder);
}
