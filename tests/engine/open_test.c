#include "support/test.h"

#include "client/include/sherd.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static void assert_open_fails(const char *location, sherd_status code, const char *reason)
{
    sherd_store *store;
    assert_int_equal(sherd_open(location, NULL, &store), code);
    if (!strstr(sherd_error(), reason))
        fail_msg("'%s' is not in: %s", reason, sherd_error());
}

static void a_remote_notation_is_refused_with_the_local_spelling(void **state)
{
    (void)state;
    assert_open_fails("me@host.invalid:x", SHERD_INVALID, "write ./me@host.invalid:x");
    assert_open_fails("host.invalid:7400", SHERD_INVALID, "write tcp://host.invalid:7400");
}

static void a_tilde_is_the_home_folder(void **state)
{
    (void)state;
    char *home = scratch_new();
    assert_int_equal(setenv("HOME", home, 1), 0);
    assert_open_fails("~/absent", SHERD_MISSING, home);
    scratch_remove(home);
}

static void a_closed_standard_descriptor_is_not_left_for_a_stores_file(void **state)
{
    (void)state;
    struct stat input, null;
    (void)close(STDIN_FILENO);
    assert_open_fails("absent", SHERD_MISSING, "absent");
    assert_int_equal(fstat(STDIN_FILENO, &input), 0);
    assert_int_equal(stat("/dev/null", &null), 0);
    assert_int_equal(input.st_rdev, null.st_rdev);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_remote_notation_is_refused_with_the_local_spelling),
        cmocka_unit_test(a_tilde_is_the_home_folder),
        cmocka_unit_test(a_closed_standard_descriptor_is_not_left_for_a_stores_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
