/* The known answers here come from other implementations of HMAC and AES-GCM. */
#include "format/block/keyring.h"
#include "format/block/seal.h"
#include "support/test.h"

#include <stdlib.h>
#include <string.h>

#define TEXT(literal) ((struct slice){(const uint8_t *)(literal), sizeof(literal) - 1})

static const uint8_t secret[SECRET_BYTES] = {0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10,
                                             11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21,
                                             22, 23, 24, 25, 26, 27, 28, 29, 30, 31};

static struct address address_of(enum hash_kind hash, struct block block)
{
    struct hasher *hasher;
    struct address address;
    assert_ok(hasher_new(hash, secret, &hasher));
    assert_ok(hasher_address(hasher, &block, &address));
    assert_ok(hasher_verify(hasher, &block, &address));
    block.data.size--;
    assert_status(hasher_verify(hasher, &block, &address), ERR_CORRUPT);
    hasher_free(hasher);
    return address;
}

static void a_routed_address_never_changes_and_covers_its_route(void **state)
{
    (void)state;
    char text[ADDRESS_TEXT_BYTES];
    struct hasher *hasher;
    struct region region = {0};
    struct block block = {.data = TEXT("abc")};
    struct address address = address_of(HASH_SHA1, block);
    assert_ok(hasher_new(HASH_SHA1, secret, &hasher));
    assert_ok(hasher_narrow(hasher, TEXT("name"), 12, &region));
    assert_int_equal(region.bits, 0x2260000000000000);
    assert_ok(hasher_route(hasher, region, &address));
    assert_string_equal(address_format(&address, text),
                        "212261e7b0f7a6e735d00bcadd97b6f9eaeb888317794f820354e8c876");
    assert_ok(hasher_verify(hasher, &block, &address));
    address.bytes[8] ^= 1;
    assert_status(hasher_verify(hasher, &block, &address), ERR_CORRUPT);
    address.bytes[0] |= KIND_ROOT;
    assert_int_equal(address_size(&address), 0);
    hasher_free(hasher);
}

static void addresses_and_routes_never_change(void **state)
{
    (void)state;
    char text[ADDRESS_TEXT_BYTES];
    struct address leaf = address_of(HASH_SHA1, (struct block){.data = TEXT("abc")});
    assert_string_equal(address_format(&leaf, text), "0180ab9ebf8d75687713b184e0206d521de79a0d2b");
    struct address wide = address_of(HASH_SHA256, (struct block){.data = TEXT("abc")});
    assert_string_equal(address_format(&wide, text),
                        "02c3010bad9c0dd006884894f600e4876778dec386a9c3c609cefa3bb6f753c05a");
    struct address root =
        address_of(HASH_SHA1, (struct block){TEXT("abc"), {leaf.bytes, 21}, TEXT("key")});
    assert_string_equal(address_format(&root, text), "117aa298c8baeda9d7fac7575412c417f407eaeda2");
    assert_int_equal(route_of_address(&leaf), 0x80ab9ebf8d756877);
    assert_int_equal(route_of_key(TEXT("key")), 0x2c70e12b7a0646f9);

    assert_ok(pointers_check((struct slice){leaf.bytes, 21}));
    assert_status(pointers_check((struct slice){leaf.bytes, 20}), ERR_INVALID);
    assert_status(pointers_check((struct slice){root.bytes, 21}), ERR_INVALID);
}

static void a_sealed_block_opens_only_unchanged_and_under_its_address(void **state)
{
    (void)state;
    struct address address = address_of(HASH_SHA1, (struct block){.data = TEXT("abc")});
    struct sealer *sealer;
    struct packed packed = {ENCODING_PLAIN, TEXT("abc")};
    uint8_t sealed[3 + SEAL_OVERHEAD_BYTES], copy[sizeof sealed];
    char text[2 * sizeof sealed + 1];
    assert_ok(sealer_new(secret, &sealer));
    assert_ok(sealer_seal(sealer, &address, (const uint8_t *)"nonce-nonce-", &packed, sealed));
    hex_format(text, sealed, sizeof sealed);
    assert_string_equal(text, "6e6f6e63652d6e6f6e63652d25339263fe5792540c49540a7f3a43472d64d31d");

    for (size_t i = 0; i < sizeof sealed; i++) {
        memcpy(copy, sealed, sizeof sealed);
        copy[i] ^= 1;
        assert_status(sealer_open(sealer, &address, copy, sizeof copy, &packed), ERR_CORRUPT);
    }
    memcpy(copy, sealed, sizeof sealed);
    assert_ok(sealer_open(sealer, &address, copy, sizeof copy, &packed));
    assert_int_equal(slice_compare(packed.payload, TEXT("abc")), 0);
    address.bytes[20] ^= 1;
    assert_status(sealer_open(sealer, &address, sealed, sizeof sealed, &packed), ERR_CORRUPT);
    sealer_free(sealer);
}

static void packing_never_grows_a_block_and_unpacking_is_bounded(void **state)
{
    (void)state;
    size_t size = BLOCK_MAX_BYTES + 1, room;
    uint8_t *data = calloc(size, 1), *space = malloc(size), *back = malloc(size);
    uint64_t seed = 1;
    struct packer *packer;
    struct packed packed;
    struct slice unpacked;
    assert_ok(packer_new(&packer));
    assert_ok(packer_pack(packer, DEFAULT_LEVEL, (struct slice){data, size}, space, &packed));
    assert_status(packed_space(&packed, &room), ERR_CORRUPT);

    random_fill(&seed, data, 5000);
    for (size_t length = 0; length <= 10000; length += 5000) {
        assert_ok(packer_pack(packer, DEFAULT_LEVEL, (struct slice){data, length}, space, &packed));
        assert_int_equal(packed.encoding, length > 5000 ? ENCODING_ZSTD : ENCODING_PLAIN);
        assert_ok(packer_unpack(packer, &packed, back, &unpacked));
        assert_int_equal(slice_compare(unpacked, (struct slice){data, length}), 0);
    }
    packed.payload.size--;
    assert_status(packer_unpack(packer, &packed, back, &unpacked), ERR_CORRUPT);
    packed.encoding = 9;
    assert_status(packed_space(&packed, &room), ERR_NEWER);
    packer_free(packer);
    free(data);
    free(space);
    free(back);
}

static void a_wrong_passphrase_is_told_from_damaged_keys(void **state)
{
    (void)state;
    struct keyring keyring, opened;
    struct buffer wrapped = {0};
    bool needs_passphrase;
    keyring_generate(env_system(), &keyring);
    assert_ok(keyring_wrap(env_system(), &keyring, TEXT("right"), &wrapped, NULL));
    assert_null(memmem(wrapped.data, wrapped.size, keyring.seals, 8));
    assert_ok(keyring_inspect(buffer_slice(&wrapped), &needs_passphrase));
    assert_true(needs_passphrase);
    assert_ok(keyring_unwrap(buffer_slice(&wrapped), TEXT("right"), &opened));
    assert_memory_equal(&opened, &keyring, sizeof keyring);
    assert_status(keyring_unwrap(buffer_slice(&wrapped), TEXT("wrong"), &opened), ERR_REFUSED);
    wrapped.data[40] ^= 1;
    assert_status(keyring_unwrap(buffer_slice(&wrapped), TEXT("right"), &opened), ERR_CORRUPT);
    buffer_free(&wrapped);
}

static void a_run_of_noise_hides_nothing_that_compresses_for_long(void **state)
{
    (void)state;
    static uint8_t data[1 << 16], space[sizeof data];
    struct slice bytes = {data, sizeof data};
    struct packer *packer;
    struct packed packed;
    uint64_t seed = 1;
    assert_ok(packer_new(&packer));
    for (unsigned round = 0; round < 40; round++) {
        random_fill(&seed, data, sizeof data);
        assert_ok(packer_pack(packer, DEFAULT_LEVEL, bytes, space, &packed));
        assert_int_equal(packed.encoding, ENCODING_PLAIN);
        memset(data + random_below(&seed, 60000), 'x', sizeof data / 16);
        assert_ok(packer_pack(packer, DEFAULT_LEVEL, bytes, space, &packed));
        assert_int_equal(packed.encoding, ENCODING_ZSTD);
    }
    random_fill(&seed, data, sizeof data);
    assert_ok(packer_pack(packer, DEFAULT_LEVEL, bytes, space, &packed));
    memcpy(data + sizeof data / 2, data + 100, sizeof data / 2 - 100);
    for (unsigned tries = 0; packed.encoding == ENCODING_PLAIN; tries++) {
        assert_true(tries < 16);
        assert_ok(packer_pack(packer, DEFAULT_LEVEL, bytes, space, &packed));
    }
    packer_free(packer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_run_of_noise_hides_nothing_that_compresses_for_long),
        cmocka_unit_test(addresses_and_routes_never_change),
        cmocka_unit_test(a_routed_address_never_changes_and_covers_its_route),
        cmocka_unit_test(a_sealed_block_opens_only_unchanged_and_under_its_address),
        cmocka_unit_test(packing_never_grows_a_block_and_unpacking_is_bounded),
        cmocka_unit_test(a_wrong_passphrase_is_told_from_damaged_keys),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
