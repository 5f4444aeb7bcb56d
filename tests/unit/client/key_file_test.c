#include "support/test.h"

#include "base/text/text.h"
#include "base/vfs.h"
#include "client/key_file.h"

#include <string.h>
#include <sys/stat.h>

/* A key pair from RFC 7748, section 6.1. */
#define SECRET "77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a"
#define PUBLIC "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a"
#define PROXIES "000102030405060708090A0B0C0D0E0F101112131415161718191A1B1C1D1E1F"

static char *folder;
static char path[PATH_MAX];

static status read_text(const char *text, struct client_key *key)
{
    assert_ok(vfs_replace_file(&vfs_system, folder, "typed", text_slice(text)));
    assert_ok(path_join(path, folder, "typed"));
    return key_file_read(path, key);
}

static void a_key_is_written_once_and_for_its_owner_alone(void **state)
{
    (void)state;
    struct client_key made = {.proxies = {{1, 2, 3}}}, other = {0}, read;
    assert_ok(identity_generate(env_system(), &made.identity));
    assert_ok(path_join(path, folder, "made"));
    assert_ok(key_file_write(path, &made));
    assert_status(key_file_write(path, &other), ERR_EXISTS);
    assert_ok(key_file_read(path, &read));
    assert_memory_equal(&read, &made, sizeof made);
    struct stat info;
    assert_int_equal(stat(path, &info), 0);
    assert_int_equal(info.st_mode & 077, 0);
}

static void the_first_format_stays_readable(void **state)
{
    (void)state;
    struct client_key key;
    assert_ok(read_text("[key]\nversion = 1\nsecret = " SECRET "\nproxies = " PROXIES, &key));
    char text[2 * KEY_BYTES + 1];
    hex_format(text, key.identity.key.bytes, KEY_BYTES);
    assert_string_equal(text, PUBLIC);
    assert_int_equal(key.proxies.bytes[31], 31);
}

static void a_mistake_is_named_and_the_secret_is_not(void **state)
{
    (void)state;
    static const char *const spoiled[] = {
        "[key]\nversion = 1\nsecret = " SECRET "0\nproxies = " PROXIES,
        "[key]\nversion = 1\nsecret " SECRET "\nproxies = " PROXIES,
        "[key]\nversion = 1\nsecret " SECRET " proxies = " PROXIES,
    };
    struct client_key key;
    for (size_t i = 0; i < COUNT_OF(spoiled); i++) {
        assert_status(read_text(spoiled[i], &key), ERR_INVALID);
        assert_non_null(strstr(error_message(), "typed:3: "));
        assert_null(strstr(error_message(), "77076d"));
    }
    assert_status(read_text("[key]\nversion = 2\nunknown = 1\n", &key), ERR_NEWER);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_is_written_once_and_for_its_owner_alone),
        cmocka_unit_test(the_first_format_stays_readable),
        cmocka_unit_test(a_mistake_is_named_and_the_secret_is_not),
    };
    folder = scratch_new();
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    scratch_remove(folder);
    return failed;
}
