#include "support/test.h"

#include "format/block/keyring_sealer.h"

#include <string.h>

enum {
    SEALED_BYTES = 3 + SEAL_OVERHEAD_BYTES
};

static const struct address address = {{HASH_SHA256, 7}};
static const struct packed abc = {ENCODING_PLAIN, {(const uint8_t *)"abc", 3}};

static struct keyring ring_with(uint32_t newest)
{
    struct keyring keyring;
    keyring_generate(env_system(), &keyring);
    while (keyring.newest < newest)
        assert_ok(keyring_add_key(env_system(), &keyring));
    return keyring;
}

static void seal_with(const struct keyring *keyring, uint32_t key, uint8_t sealed[SEALED_BYTES])
{
    struct keyring_sealer sealer = {env_system(), keyring, .newest = key};
    assert_ok(keyring_sealer_seal(&sealer, &address, &abc, sealed));
    keyring_sealer_end(&sealer);
}

static void assert_opens(struct keyring_sealer *sealer, uint8_t sealed[SEALED_BYTES])
{
    struct packed packed;
    assert_ok(keyring_sealer_open(sealer, &address, sealed, SEALED_BYTES, &packed));
    assert_int_equal(slice_compare(packed.payload, abc.payload), 0);
}

static void a_ring_is_wrapped_as_version_1_until_it_has_a_second_key(void **state)
{
    (void)state;
    const uint32_t sizes[] = {0, 1, KEYRING_MAX_KEYS - 1};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct keyring keyring = ring_with(sizes[i]), opened;
        struct buffer wrapped = {0};
        uint8_t wrapping_key[SECRET_BYTES];
        assert_ok(keyring_wrap(env_system(), &keyring, (struct slice){0}, &wrapped, wrapping_key));
        assert_int_equal(wrapped.data[0], sizes[i] ? 2 : 1);
        assert_int_equal(wrapped.size, 163 + 32 * sizes[i]);
        assert_int_equal(keyring_newest_in(buffer_slice(&wrapped)), sizes[i]);
        assert_ok(keyring_unwrap(buffer_slice(&wrapped), (struct slice){0}, &opened));
        assert_memory_equal(&opened, &keyring, sizeof keyring);
        assert_ok(keyring_unwrap_with_key(buffer_slice(&wrapped), wrapping_key, &opened));
        assert_memory_equal(&opened, &keyring, sizeof keyring);
        wrapping_key[0] ^= 1;
        assert_status(keyring_unwrap_with_key(buffer_slice(&wrapped), wrapping_key, &opened),
                      ERR_REFUSED);
        buffer_free(&wrapped);
    }
}

static status unwrap_form(uint8_t version, size_t secret_bytes)
{
    static const uint8_t zeros[2 * sizeof(struct keyring)];
    struct keyring opened;
    struct buffer wrapped = {0};
    assert_ok(wrap_secret(env_system(), version, (struct slice){zeros, secret_bytes},
                          (struct slice){0}, &wrapped, NULL));
    status code = keyring_unwrap(buffer_slice(&wrapped), (struct slice){0}, &opened);
    buffer_free(&wrapped);
    return code;
}

static void a_ring_of_a_wrong_size_or_a_later_version_is_refused(void **state)
{
    (void)state;
    assert_ok(unwrap_form(2, 128));
    assert_status(unwrap_form(1, 64), ERR_CORRUPT);
    assert_status(unwrap_form(1, 128), ERR_CORRUPT);
    assert_status(unwrap_form(2, 96), ERR_CORRUPT);
    assert_status(unwrap_form(2, 129), ERR_CORRUPT);
    assert_status(unwrap_form(2, (KEYRING_MAX_KEYS + (size_t)3) * SECRET_BYTES), ERR_CORRUPT);
    assert_status(unwrap_form(3, 128), ERR_NEWER);
    struct keyring full = ring_with(KEYRING_MAX_KEYS - 1);
    assert_status(keyring_add_key(env_system(), &full), ERR_INVALID);
}

static void two_changes_of_one_ring_do_not_extend_each_other(void **state)
{
    (void)state;
    struct keyring first = ring_with(1), ours = first, theirs = first;
    assert_ok(keyring_add_key(env_system(), &ours));
    assert_ok(keyring_add_key(env_system(), &theirs));
    assert_true(keyring_extends(&ours, &first));
    assert_false(keyring_extends(&first, &ours));
    assert_false(keyring_extends(&ours, &theirs));
}

static void a_block_opens_with_its_own_key_and_with_no_earlier_ring(void **state)
{
    (void)state;
    struct keyring keyring = ring_with(20);
    struct keyring_sealer sealer = {env_system(), &keyring, .newest = 0};
    for (uint32_t key = 1; key <= keyring.newest; key++) {
        uint8_t sealed[SEALED_BYTES];
        seal_with(&keyring, key, sealed);
        assert_int_equal(load_u32(sealed), key);
        assert_status(
            keyring_sealer_open(&sealer, &address, sealed, sizeof sealed, &(struct packed){0}),
            ERR_CORRUPT);
        sealer.newest = key;
        assert_opens(&sealer, sealed);
    }
    keyring_sealer_end(&sealer);
}

static void a_first_key_block_whose_nonce_names_another_key_opens_and_is_resealed(void **state)
{
    (void)state;
    struct keyring keyring = ring_with(2);
    struct keyring_sealer sealer = {env_system(), &keyring, .newest = keyring.newest};
    struct sealer *first;
    assert_ok(sealer_new(keyring.seals[0], &first));
    for (uint8_t named = 0; named <= 3; named++) {
        const uint8_t nonce[NONCE_BYTES] = {0, 0, 0, named, 9};
        uint8_t sealed[SEALED_BYTES], copy[SEALED_BYTES];
        bool was_old;
        assert_ok(sealer_seal(first, &address, nonce, &abc, sealed));
        memcpy(copy, sealed, sizeof copy);
        assert_opens(&sealer, copy);

        assert_ok(keyring_sealer_reseal(&sealer, &address, sealed, sizeof sealed, &was_old));
        assert_true(was_old);
        assert_status(sealer_open(first, &address, sealed, sizeof sealed, &(struct packed){0}),
                      ERR_CORRUPT);
        memcpy(copy, sealed, sizeof copy);
        assert_opens(&sealer, copy);
        assert_ok(keyring_sealer_reseal(&sealer, &address, sealed, sizeof sealed, &was_old));
        assert_false(was_old);
    }
    sealer_free(first);
    keyring_sealer_end(&sealer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_ring_is_wrapped_as_version_1_until_it_has_a_second_key),
        cmocka_unit_test(a_ring_of_a_wrong_size_or_a_later_version_is_refused),
        cmocka_unit_test(two_changes_of_one_ring_do_not_extend_each_other),
        cmocka_unit_test(a_block_opens_with_its_own_key_and_with_no_earlier_ring),
        cmocka_unit_test(a_first_key_block_whose_nonce_names_another_key_opens_and_is_resealed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
