#include "format/block/key_wrap.h"

#include "base/text/text.h"
#include "format/block/hmac.h"
#include "format/block/seal.h"

#include <openssl/evp.h>
#include <string.h>
#include <uninorm.h>

enum {
    SALT_BYTES = 32,
    /* scrypt takes 2^cost KiB of memory. A cost of 0 means that there is no passphrase. */
    DEFAULT_COST = 16,
    MAX_COST = 20,
    SCRYPT_R = 8,
    SCRYPT_P = 1
};

struct wrapped {
    uint8_t version, cost;
    uint8_t salt[SALT_BYTES];
    struct slice sealed;
};

/* The secret is sealed like a block, and this stands for its address. */
static const struct address secret_address = {{HASH_SHA256}};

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

static status derive_key(const struct wrapped *wrapped, struct slice passphrase,
                         uint8_t key[SECRET_BYTES])
{
    if (wrapped->cost == 0)
        memcpy(key, wrapped->salt, SECRET_BYTES);
    else if (!EVP_PBE_scrypt((const char *)passphrase.data, passphrase.size, wrapped->salt,
                             SALT_BYTES, UINT64_C(1) << wrapped->cost, SCRYPT_R, SCRYPT_P,
                             2 * KIB << MAX_COST, key, SECRET_BYTES))
        return error_not_ok(crypto_error("derive a key from the passphrase"));
    return OK;
}

static status put_wrapped(const struct env *env, const struct wrapped *wrapped,
                          const uint8_t key[SECRET_BYTES], struct slice secret, struct buffer *out)
{
    size_t start = out->size;
    buffer_put_u8(out, wrapped->version);
    buffer_put_u8(out, wrapped->cost);
    buffer_put(out, wrapped->salt, SALT_BYTES);
    uint8_t nonce[NONCE_BYTES], *sealed = buffer_extend(out, secret.size + SEAL_OVERHEAD_BYTES);
    TRY(buffer_status(out));
    env_random(env, nonce, NONCE_BYTES);
    struct sealer *sealer;
    TRY(sealer_new(key, &sealer));
    status code = sealer_seal(sealer, &secret_address, nonce,
                              &(struct packed){ENCODING_PLAIN, secret}, sealed);
    sealer_free(sealer);
    TRY(code);
    buffer_put_u32(out, crc32c(0, out->data + start, out->size - start));
    return buffer_status(out);
}

status wrap_secret(const struct env *env, uint8_t version, struct slice secret,
                   struct slice passphrase, struct buffer *out, uint8_t *wrapping_key)
{
    TRY(check_size(passphrase));
    struct wrapped wrapped = {version, .cost = passphrase.size ? DEFAULT_COST : 0};
    env_random(env, wrapped.salt, SALT_BYTES);

    uint8_t key[SECRET_BYTES];
    struct spelling composed;
    status code = normalize(passphrase, UNINORM_NFC, &composed);
    if (code == OK)
        code = derive_key(&wrapped, composed.bytes, key);
    explicit_bzero(&composed, sizeof composed);
    if (code == OK)
        code = put_wrapped(env, &wrapped, key, secret, out);
    if (code == OK && wrapping_key)
        memcpy(wrapping_key, key, sizeof key);
    explicit_bzero(key, sizeof key);
    return code;
}

/* The checksum tells damage from a wrong passphrase. */
static status parse(struct slice bytes, uint8_t max_version, struct wrapped *wrapped)
{
    if (bytes.size <= 4 ||
        crc32c(0, bytes.data, bytes.size - 4) != load_u32(bytes.data + bytes.size - 4))
        return error_new(ERR_CORRUPT, "the store's keys are damaged");
    struct cursor in = cursor_over((struct slice){bytes.data, bytes.size - 4});
    wrapped->version = cursor_u8(&in);
    if (wrapped->version > max_version)
        return error_new(ERR_NEWER, "the store's keys have format %u, which needs a newer Sherd",
                         wrapped->version);
    wrapped->cost = cursor_u8(&in);
    cursor_copy(&in, wrapped->salt, SALT_BYTES);
    wrapped->sealed = (struct slice){in.data, in.left};
    if (in.failed || in.left < SEAL_OVERHEAD_BYTES || wrapped->cost > MAX_COST)
        return error_new(ERR_CORRUPT, "the store's keys are malformed");
    return OK;
}

status wrap_inspect(struct slice wrapped, uint8_t max_version, struct wrap_header *out)
{
    struct wrapped parsed;
    TRY(parse(wrapped, max_version, &parsed));
    *out = (struct wrap_header){parsed.version, parsed.cost != 0,
                                parsed.sealed.size - SEAL_OVERHEAD_BYTES};
    return OK;
}

static status unseal(const struct wrapped *wrapped, const uint8_t key[SECRET_BYTES], void *secret)
{
    struct sealer *sealer;
    struct buffer copy = {0};
    struct packed plain;
    TRY(sealer_new(key, &sealer));
    buffer_put(&copy, wrapped->sealed.data, wrapped->sealed.size);
    status code = buffer_status(&copy);
    if (code == OK)
        code = sealer_open(sealer, &secret_address, copy.data, copy.size, &plain);
    if (code == OK)
        memcpy(secret, plain.payload.data, plain.payload.size);
    sealer_free(sealer);
    text_wipe(&copy);
    return code == ERR_CORRUPT ? error_new(ERR_REFUSED, "wrong passphrase") : code;
}

static status open_with(const struct wrapped *wrapped, struct slice passphrase, void *secret)
{
    uint8_t key[SECRET_BYTES];
    status code = derive_key(wrapped, passphrase, key);
    if (code == OK)
        code = unseal(wrapped, key, secret);
    explicit_bzero(key, sizeof key);
    return code;
}

/* Sherd 0.1 wrapped keys under the bytes that it was given, in either normal form or in neither.
 * Each distinct spelling costs a run of scrypt. */
static status open_with_any(const struct wrapped *wrapped, struct slice composed,
                            struct slice decomposed, struct slice typed, void *secret)
{
    status code = open_with(wrapped, composed, secret);
    if (code == ERR_REFUSED && slice_compare(decomposed, composed) != 0)
        code = open_with(wrapped, decomposed, secret);
    if (code == ERR_REFUSED && slice_compare(typed, composed) != 0 &&
        slice_compare(typed, decomposed) != 0)
        code = open_with(wrapped, typed, secret);
    return code;
}

status wrap_open(struct slice wrapped, struct slice passphrase, void *secret)
{
    struct wrapped parsed;
    TRY(parse(wrapped, UINT8_MAX, &parsed));
    TRY(check_size(passphrase));
    struct spelling composed, decomposed;
    status code = normalize(passphrase, UNINORM_NFC, &composed);
    if (code == OK)
        code = normalize(passphrase, UNINORM_NFD, &decomposed);
    if (code == OK)
        code = open_with_any(&parsed, composed.bytes, decomposed.bytes, passphrase, secret);
    explicit_bzero(&composed, sizeof composed);
    explicit_bzero(&decomposed, sizeof decomposed);
    explicit_bzero(&parsed, sizeof parsed);
    return code;
}

status wrap_open_with_key(struct slice wrapped, const uint8_t wrapping_key[SECRET_BYTES],
                          void *secret)
{
    struct wrapped parsed;
    TRY(parse(wrapped, UINT8_MAX, &parsed));
    return unseal(&parsed, wrapping_key, secret);
}
