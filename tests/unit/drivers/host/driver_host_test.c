/* Orders to a daemon's drivers that the `sherd` command alone would never give. */
#include "drivers/host/driver_host.h"
#include "proto/driver.pb-c.h"
#include "proto/message.h"
#include "support/rig.h"

#include <stdio.h>
#include <stdlib.h>

struct fixture {
    struct rig rig;
    struct ini ini;
    struct driver_host *drivers;
};

/* The drivers get a local store, which needs no server. */
static int set_up(void **state)
{
    static const struct ini_key keys[] = {
        {.name = "folder"}, {.name = "store", .is_path = true}, {.name = "key_file"}, {0}};
    static const struct ini_section sections[] = {{"drivers", keys}, {0}};
    struct fixture *fixture = *state = calloc(1, sizeof *fixture);
    assert_non_null(fixture);
    rig_start(&fixture->rig, 1, 1, (struct store_settings){0});
    rig_close(&fixture->rig);
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%s/daemon.ini", fixture->rig.folder);
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    assert_true(fputs("[drivers]\nstore = store\nkey_file = unused\n", file) >= 0);
    assert_int_equal(fclose(file), 0);
    assert_ok(ini_read(path, sections, &fixture->ini));
    assert_ok(driver_host_new(env_system(), &fixture->ini, &fixture->drivers));
    return 0;
}

static int tear_down(void **state)
{
    struct fixture *fixture = *state;
    driver_host_close(fixture->drivers);
    driver_host_free(fixture->drivers);
    ini_free(&fixture->ini);
    rig_end(&fixture->rig);
    free(fixture);
    return 0;
}

static status give(void **state, Pb__DriverVerb verb, const char *name, uint64_t id)
{
    struct driver_interface *port = driver_host_interface(((struct fixture *)*state)->drivers);
    struct arena arena = {0};
    Pb__DriverReports reports = PB__DRIVER_REPORTS__INIT;
    Pb__DriverOrder order = PB__DRIVER_ORDER__INIT;
    order.verb = verb;
    order.name = (char *)name;
    order.id = id;
    status code = port->execute(port, NULL, &order, &arena, &reports);
    arena_free(&arena);
    return code;
}

static void an_order_whose_answer_was_lost_may_be_repeated(void **state)
{
    assert_ok(give(state, PB__DRIVER_VERB__DRIVER_LOAD, "sample", 1));
    assert_ok(give(state, PB__DRIVER_VERB__DRIVER_LOAD, "sample", 1));
    assert_status(give(state, PB__DRIVER_VERB__DRIVER_LOAD, "sample", 2), ERR_EXISTS);
    assert_ok(give(state, PB__DRIVER_VERB__DRIVER_UNLOAD, "sample", 3));
    assert_ok(give(state, PB__DRIVER_VERB__DRIVER_UNLOAD, "sample", 3));
    assert_status(give(state, PB__DRIVER_VERB__DRIVER_UNLOAD, "sample", 4), ERR_MISSING);
    assert_status(give(state, PB__DRIVER_VERB__DRIVER_LOAD, "absent", 5), ERR_MISSING);
    assert_status(give(state, PB__DRIVER_VERB__DRIVER_LOAD, "absent", 5), ERR_MISSING);
}

static void the_server_itself_refuses_a_path_for_a_name(void **state)
{
    const char *const names[] = {"", "../drivers/sample", "./sample", "sample.so"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_status(give(state, PB__DRIVER_VERB__DRIVER_LOAD, names[i], 1 + i), ERR_INVALID);
    assert_status(give(state, (Pb__DriverVerb)3, "sample", 9), ERR_NEWER);
}

static void a_stopping_server_unloads_all_and_loads_nothing(void **state)
{
    assert_ok(give(state, PB__DRIVER_VERB__DRIVER_LOAD, "sample", 1));
    driver_host_close(((struct fixture *)*state)->drivers);
    assert_status(give(state, PB__DRIVER_VERB__DRIVER_UNLOAD, "sample", 2), ERR_MISSING);
    assert_status(give(state, PB__DRIVER_VERB__DRIVER_LOAD, "sample", 3), ERR_RETRY);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(an_order_whose_answer_was_lost_may_be_repeated),
        TEST(the_server_itself_refuses_a_path_for_a_name),
        TEST(a_stopping_server_unloads_all_and_loads_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
