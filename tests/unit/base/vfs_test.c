#include "base/vfs.h"
#include "support/test.h"

#include <string.h>

/* Every folder exists, or none does. The sync of one of them ends as it is told to. */
static status made, synced;

static status make_folder(const struct vfs *vfs, const char *path)
{
    (void)vfs, (void)path;
    return made;
}

static status sync_folder(const struct vfs *vfs, const char *path)
{
    (void)vfs;
    return strcmp(path, "/mnt") == 0 ? synced : OK;
}

static void a_failed_sync_of_a_parent_fails_unless_it_is_refused_and_nothing_was_made(void **state)
{
    (void)state;
    static const struct {
        status made, synced, expected;
    } cases[] = {{OK, OK, OK},         {OK, ERR_IO, ERR_IO},         {OK, ERR_REFUSED, ERR_REFUSED},
                 {ERR_EXISTS, OK, OK}, {ERR_EXISTS, ERR_IO, ERR_IO}, {ERR_EXISTS, ERR_REFUSED, OK}};
    const struct vfs vfs = {.make_folder = make_folder, .sync_folder = sync_folder};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        made = cases[i].made;
        synced = cases[i].synced;
        assert_int_equal(vfs_make_folders(&vfs, "/mnt/disk/sherd"), cases[i].expected);
    }
}

static void a_path_may_lead_through_a_file_system_that_cannot_sync(void **state)
{
    (void)state;
    assert_int_equal(vfs_system.sync_folder(&vfs_system, "/proc"), ERR_REFUSED);
    assert_ok(vfs_make_folders(&vfs_system, "/proc/self/cwd"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_failed_sync_of_a_parent_fails_unless_it_is_refused_and_nothing_was_made),
        cmocka_unit_test(a_path_may_lead_through_a_file_system_that_cannot_sync),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
