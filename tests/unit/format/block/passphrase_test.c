#include "support/test.h"

#include "base/text/text.h"
#include "format/block/keyring.h"
#include "format/block/passphrase.h"
#include "format/block/seal.h"

#include <dlfcn.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <string.h>

#define COMPOSED "caf\u00e9 cr\u00e8me \ud55c"
#define DECOMPOSED "cafe\u0301 cre\u0300me \u1112\u1161\u11ab"
#define MIXED "caf\u00e9 cre\u0300me \ud55c"

static const struct keyring keys = {{1}, {2}, {{3}}, 0};

enum {
    ONE_KEY_BYTES = 3 * SECRET_BYTES
};

static unsigned scrypt_runs;
static char last_spelling[64];

/* Watches the calls to OpenSSL's. */
int EVP_PBE_scrypt(const char *pass, size_t passlen, const unsigned char *salt, size_t saltlen,
                   uint64_t N, uint64_t r, uint64_t p, uint64_t maxmem, unsigned char *key,
                   size_t keylen)
{
    __typeof__(EVP_PBE_scrypt) *real;
    *(void **)&real = dlsym(RTLD_NEXT, "EVP_PBE_scrypt");
    scrypt_runs++;
    (void)snprintf(last_spelling, sizeof last_spelling, "%.*s", (int)passlen, pass);
    return real(pass, passlen, salt, saltlen, N, r, p, maxmem, key, keylen);
}

/* As docs/internals/format.md lays it out, under exactly these bytes, and at a low cost. */
static struct buffer wrap_as_typed(const char *passphrase)
{
    const uint8_t version = 1, cost = 4, salt[32] = {4}, nonce[NONCE_BYTES] = {5};
    uint8_t key[SECRET_BYTES], sealed[ONE_KEY_BYTES + SEAL_OVERHEAD_BYTES];
    assert_true(EVP_PBE_scrypt(passphrase, strlen(passphrase), salt, sizeof salt, 1 << cost, 8, 1,
                               0, key, sizeof key));
    struct sealer *sealer;
    struct packed plain = {ENCODING_PLAIN, {(const uint8_t *)&keys, ONE_KEY_BYTES}};
    assert_ok(sealer_new(key, &sealer));
    assert_ok(sealer_seal(sealer, &(struct address){{HASH_SHA256}}, nonce, &plain, sealed));
    sealer_free(sealer);

    struct buffer wrapped = {0};
    buffer_put_u8(&wrapped, version);
    buffer_put_u8(&wrapped, cost);
    buffer_put(&wrapped, salt, sizeof salt);
    buffer_put(&wrapped, sealed, sizeof sealed);
    buffer_put_u32(&wrapped, crc32c(0, wrapped.data, wrapped.size));
    return wrapped;
}

static status open_keys(const char *locked_with, const char *typed)
{
    struct buffer wrapped = wrap_as_typed(locked_with);
    struct keyring opened;
    scrypt_runs = 0;
    status code = keyring_unwrap(buffer_slice(&wrapped), text_slice(typed), &opened);
    buffer_free(&wrapped);
    if (code == OK)
        assert_memory_equal(&opened, &keys, sizeof keys);
    return code;
}

static void keys_wrapped_under_either_form_open_with_any(void **state)
{
    (void)state;
    const char *forms[] = {COMPOSED, DECOMPOSED, MIXED};
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        assert_ok(open_keys(COMPOSED, forms[i]));
        assert_ok(open_keys(DECOMPOSED, forms[i]));
        assert_status(open_keys("cafe creme \ud55c", forms[i]), ERR_REFUSED);
    }
}

static void keys_wrapped_under_no_normal_form_open_with_the_same_bytes(void **state)
{
    (void)state;
    assert_ok(open_keys(MIXED, MIXED));
    assert_ok(open_keys("caf\xe9", "caf\xe9"));
    assert_status(open_keys("caf\ufffd", "caf\xe9"), ERR_REFUSED);
}

static void new_keys_are_wrapped_under_the_composed_form(void **state)
{
    (void)state;
    struct buffer wrapped = {0};
    assert_ok(keyring_wrap(env_system(), &keys, text_slice(DECOMPOSED), &wrapped, NULL));
    assert_string_equal(last_spelling, COMPOSED);
    buffer_free(&wrapped);
}

static void only_other_spellings_cost_more_runs_of_scrypt(void **state)
{
    (void)state;
    assert_status(open_keys("right", "wrong"), ERR_REFUSED);
    assert_int_equal(scrypt_runs, 1);
    assert_ok(open_keys(COMPOSED, DECOMPOSED));
    assert_int_equal(scrypt_runs, 1);
    assert_status(open_keys("right", DECOMPOSED), ERR_REFUSED);
    assert_int_equal(scrypt_runs, 2);
}

static void the_longest_passphrase_opens_when_decomposed(void **state)
{
    (void)state;
    struct buffer composed = {0}, decomposed = {0};
    while (composed.size < 1024) {
        buffer_print(&composed, "\u0390");
        buffer_print(&decomposed, "\u03b9\u0308\u0301");
    }
    assert_ok(passphrase_check_new(buffer_slice(&composed), 1));
    assert_ok(passphrase_check(buffer_slice(&decomposed)));
    buffer_put_u8(&composed, 0);
    buffer_put_u8(&decomposed, 0);
    assert_ok(open_keys((const char *)composed.data, (const char *)decomposed.data));
    buffer_free(&composed);
    buffer_free(&decomposed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keys_wrapped_under_either_form_open_with_any),
        cmocka_unit_test(keys_wrapped_under_no_normal_form_open_with_the_same_bytes),
        cmocka_unit_test(new_keys_are_wrapped_under_the_composed_form),
        cmocka_unit_test(only_other_spellings_cost_more_runs_of_scrypt),
        cmocka_unit_test(the_longest_passphrase_opens_when_decomposed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
