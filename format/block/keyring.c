#include "format/block/keyring.h"

#include <openssl/crypto.h>
#include <string.h>

enum {
    VERSION_ONE_KEY = 1,
    VERSION_MORE_KEYS = 2
};

/* The secrets lie in the struct as they do in the wrapped form. */
_Static_assert(offsetof(struct keyring, seals) == 2 * (size_t)SECRET_BYTES, "a keyring is padded");

static size_t secret_bytes(uint32_t newest)
{
    return offsetof(struct keyring, seals) + (newest + (size_t)1) * SECRET_BYTES;
}

void keyring_generate(const struct env *env, struct keyring *keyring)
{
    keyring_wipe(keyring);
    env_random(env, keyring, secret_bytes(0));
}

void keyring_wipe(struct keyring *keyring)
{
    explicit_bzero(keyring, sizeof *keyring);
}

status keyring_add_key(const struct env *env, struct keyring *keyring)
{
    if (keyring->newest == KEYRING_MAX_KEYS - 1)
        return error_new(ERR_INVALID,
                         "a store's passphrase can be changed %d times; make a new store --like "
                         "this one, and sync to it",
                         KEYRING_MAX_KEYS - 1);
    env_random(env, keyring->seals[++keyring->newest], SECRET_BYTES);
    return OK;
}

bool keyring_extends(const struct keyring *later, const struct keyring *earlier)
{
    return later->newest >= earlier->newest &&
           CRYPTO_memcmp(later, earlier, secret_bytes(earlier->newest)) == 0;
}

status keyring_wrap(const struct env *env, const struct keyring *keyring, struct slice passphrase,
                    struct buffer *out, uint8_t *wrapping_key)
{
    return wrap_secret(env, keyring->newest ? VERSION_MORE_KEYS : VERSION_ONE_KEY,
                       (struct slice){(const uint8_t *)keyring, secret_bytes(keyring->newest)},
                       passphrase, out, wrapping_key);
}

static status inspect(struct slice wrapped, struct wrap_header *header, uint32_t *newest)
{
    TRY(wrap_inspect(wrapped, VERSION_MORE_KEYS, header));
    size_t size = header->secret_bytes;
    if (size < secret_bytes(0) || size > secret_bytes(KEYRING_MAX_KEYS - 1) ||
        size % SECRET_BYTES || (header->version == VERSION_MORE_KEYS) != (size > secret_bytes(0)))
        return error_new(ERR_CORRUPT, "the store's keys are malformed");
    *newest = (uint32_t)((size - secret_bytes(0)) / SECRET_BYTES);
    return OK;
}

status keyring_inspect(struct slice wrapped, bool *needs_passphrase)
{
    struct wrap_header header;
    uint32_t newest;
    TRY(inspect(wrapped, &header, &newest));
    *needs_passphrase = header.needs_passphrase;
    return OK;
}

uint32_t keyring_newest_in(struct slice wrapped)
{
    struct wrap_header header;
    uint32_t newest;
    status code = inspect(wrapped, &header, &newest);
    ASSERT(code == OK);
    return newest;
}

status keyring_unwrap(struct slice wrapped, struct slice passphrase, struct keyring *keyring)
{
    struct wrap_header header;
    keyring_wipe(keyring);
    TRY(inspect(wrapped, &header, &keyring->newest));
    return wrap_open(wrapped, passphrase, keyring);
}

status keyring_unwrap_with_key(struct slice wrapped, const uint8_t wrapping_key[SECRET_BYTES],
                               struct keyring *keyring)
{
    struct wrap_header header;
    keyring_wipe(keyring);
    TRY(inspect(wrapped, &header, &keyring->newest));
    return wrap_open_with_key(wrapped, wrapping_key, keyring);
}
