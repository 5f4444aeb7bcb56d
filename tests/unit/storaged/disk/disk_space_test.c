#include "storaged/disk/disk_space.h"
#include "support/test.h"

enum {
    TOTAL_BYTES = 48 << 20,
    FREE_BYTES = 20 << 20,
    WRITE_BYTES = 6 << 20
};

static status report_space(const struct vfs *vfs, const char *folder, struct space *out)
{
    (void)vfs, (void)folder;
    *out = (struct space){.total_bytes = TOTAL_BYTES, .free_bytes = FREE_BYTES};
    return OK;
}

static void writes_under_way_on_one_file_system_cannot_take_its_reserve(void **state)
{
    (void)state;
    struct vfs vfs = {.space = report_space};
    struct env env = *env_system();
    env.vfs = &vfs;
    char path[] = "disk";
    struct disk first = {.env = &env, .path = path, .monitor = monitor_new(&env)}, second = first;
    first.ballast_owner = second.ballast_owner = &first;
    assert_int_equal(disk_reserve_of(TOTAL_BYTES), 4 * MIB);

    assert_ok(disk_take_space(&first, WRITE_BYTES, false));
    assert_ok(disk_take_space(&second, WRITE_BYTES, false));
    assert_int_equal(disk_take_space(&first, WRITE_BYTES, false), ERR_FULL);
    assert_int_equal(disk_take_space(&second, WRITE_BYTES, false), ERR_FULL);
    /* This one has failed, and so left the free space as it was. */
    disk_end_write(&second, WRITE_BYTES);
    assert_ok(disk_take_space(&first, WRITE_BYTES, false));
    assert_ok(disk_take_space(&first, WRITE_BYTES, true));
    monitor_free(first.monitor);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(writes_under_way_on_one_file_system_cannot_take_its_reserve),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
