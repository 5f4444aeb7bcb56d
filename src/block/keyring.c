#include "block/keyring.h"

#include "base/utf8.h"
#include "block/hmac.h"
#include "block/seal.h"

#include <openssl/evp.h>
#include <string.h>
#include <uninorm.h>

enum {
    KEYRING_VERSION = 1,
    SALT_BYTES = 32,
    SEALED_BYTES = sizeof(struct keyring) + SEAL_OVERHEAD_BYTES,
    /* scrypt takes 2^cost KiB of memory. A cost of 0 means that there is no passphrase. */
    DEFAULT_COST = 16,
    MAX_COST = 20,
    SCRYPT_R = 8,
    SCRYPT_P = 1
};

struct wrapped {
    uint8_t cost;
    uint8_t salt[SALT_BYTES];
    uint8_t sealed[SEALED_BYTES];
};

/* The keyring is sealed like a block, and this stands for its address. */
static const struct address keyring_address = {{HASH_SHA256}};

void keyring_generate(const struct env *env, struct keyring *keyring)
{
    env_random(env, keyring, sizeof *keyring);
}

void keyring_wipe(struct keyring *keyring)
{
    explicit_bzero(keyring, sizeof *keyring);
}

/* A passphrase in one of Unicode's normal forms, which take at most three times the bytes. */
struct spelling {
    uint8_t room[3 * PASSPHRASE_MAX_BYTES];
    struct slice bytes;
};

static status check_size(struct slice passphrase)
{
    if (passphrase.size > PASSPHRASE_MAX_BYTES)
        return error_new(ERR_INVALID, "a passphrase may have at most %d bytes",
                         PASSPHRASE_MAX_BYTES);
    return OK;
}

/* Bytes that are not UTF-8 have no other spelling. The caller wipes `out`. */
static status normalize(struct slice passphrase, uninorm_t form, struct spelling *out)
{
    out->bytes = passphrase;
    if (passphrase.size == 0 || !utf8_is_valid(passphrase))
        return OK;
    size_t size = sizeof out->room;
    const uint8_t *normal = u8_normalize(form, passphrase.data, passphrase.size, out->room, &size);
    if (!normal)
        return error_memory();
    ASSERT(normal == out->room);
    out->bytes = (struct slice){normal, size};
    return OK;
}

static status sealer_for(const struct wrapped *wrapped, struct slice passphrase,
                         struct sealer **out)
{
    if (wrapped->cost == 0)
        return sealer_new(wrapped->salt, out);
    uint8_t key[SECRET_BYTES];
    if (!EVP_PBE_scrypt((const char *)passphrase.data, passphrase.size, wrapped->salt, SALT_BYTES,
                        UINT64_C(1) << wrapped->cost, SCRYPT_R, SCRYPT_P, 2 * KIB << MAX_COST, key,
                        sizeof key))
        return error_not_ok(crypto_error("derive a key from the passphrase"));
    status code = sealer_new(key, out);
    explicit_bzero(key, sizeof key);
    return code;
}

status keyring_wrap(const struct env *env, const struct keyring *keyring, struct slice passphrase,
                    struct buffer *out)
{
    TRY(check_size(passphrase));
    struct wrapped wrapped = {.cost = passphrase.size ? DEFAULT_COST : 0};
    uint8_t nonce[NONCE_BYTES];
    env_random(env, wrapped.salt, SALT_BYTES);
    env_random(env, nonce, NONCE_BYTES);

    struct sealer *sealer;
    struct spelling composed;
    status code = normalize(passphrase, UNINORM_NFC, &composed);
    if (code == OK)
        code = sealer_for(&wrapped, composed.bytes, &sealer);
    explicit_bzero(&composed, sizeof composed);
    TRY(code);
    struct packed plain = {ENCODING_PLAIN, {(const uint8_t *)keyring, sizeof *keyring}};
    code = sealer_seal(sealer, &keyring_address, nonce, &plain, wrapped.sealed);
    sealer_free(sealer);
    TRY(code);

    size_t start = out->size;
    buffer_put_u8(out, KEYRING_VERSION);
    buffer_put_u8(out, wrapped.cost);
    buffer_put(out, wrapped.salt, SALT_BYTES);
    buffer_put(out, wrapped.sealed, SEALED_BYTES);
    TRY(buffer_status(out));
    buffer_put_u32(out, crc32c(0, out->data + start, out->size - start));
    return buffer_status(out);
}

/* The checksum tells damage from a wrong passphrase. */
static status parse(struct slice bytes, struct wrapped *wrapped)
{
    if (bytes.size <= 4 ||
        crc32c(0, bytes.data, bytes.size - 4) != load_u32(bytes.data + bytes.size - 4))
        return error_new(ERR_CORRUPT, "the store's keys are damaged");
    struct cursor in = cursor_over((struct slice){bytes.data, bytes.size - 4});
    uint8_t version = cursor_u8(&in);
    if (version > KEYRING_VERSION)
        return error_new(ERR_NEWER, "the store's keys have format %u, which needs a newer Sherd",
                         version);
    wrapped->cost = cursor_u8(&in);
    cursor_copy(&in, wrapped->salt, SALT_BYTES);
    cursor_copy(&in, wrapped->sealed, SEALED_BYTES);
    if (in.failed || in.left || wrapped->cost > MAX_COST)
        return error_new(ERR_CORRUPT, "the store's keys are malformed");
    return OK;
}

status keyring_inspect(struct slice wrapped, bool *needs_passphrase)
{
    struct wrapped parsed;
    TRY(parse(wrapped, &parsed));
    *needs_passphrase = parsed.cost != 0;
    return OK;
}

/* `wrapped` is a copy, because it is decrypted in place. */
static status open_with(struct wrapped wrapped, struct slice passphrase, struct keyring *keyring)
{
    struct sealer *sealer;
    TRY(sealer_for(&wrapped, passphrase, &sealer));
    struct packed plain;
    status code = sealer_open(sealer, &keyring_address, wrapped.sealed, SEALED_BYTES, &plain);
    if (code == OK)
        memcpy(keyring, plain.payload.data, sizeof *keyring);
    else if (code == ERR_CORRUPT)
        code = error_new(ERR_REFUSED, "wrong passphrase");
    sealer_free(sealer);
    explicit_bzero(&wrapped, sizeof wrapped);
    return code;
}

/* Sherd 0.1 wrapped keys under the bytes that it was given, in either normal form or in neither.
 * Each distinct spelling costs a run of scrypt. */
static status open_with_any(const struct wrapped *wrapped, struct slice composed,
                            struct slice decomposed, struct slice typed, struct keyring *keyring)
{
    status code = open_with(*wrapped, composed, keyring);
    if (code == ERR_REFUSED && slice_compare(decomposed, composed) != 0)
        code = open_with(*wrapped, decomposed, keyring);
    if (code == ERR_REFUSED && slice_compare(typed, composed) != 0 &&
        slice_compare(typed, decomposed) != 0)
        code = open_with(*wrapped, typed, keyring);
    return code;
}

status keyring_unwrap(struct slice wrapped, struct slice passphrase, struct keyring *keyring)
{
    struct wrapped parsed;
    TRY(parse(wrapped, &parsed));
    TRY(check_size(passphrase));
    struct spelling composed, decomposed;
    status code = normalize(passphrase, UNINORM_NFC, &composed);
    if (code == OK)
        code = normalize(passphrase, UNINORM_NFD, &decomposed);
    if (code == OK)
        code = open_with_any(&parsed, composed.bytes, decomposed.bytes, passphrase, keyring);
    explicit_bzero(&composed, sizeof composed);
    explicit_bzero(&decomposed, sizeof decomposed);
    explicit_bzero(&parsed, sizeof parsed);
    return code;
}
