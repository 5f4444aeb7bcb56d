#include "cluster/net/identity.h"

#include "format/block/hmac.h"

#include <openssl/evp.h>
#include <string.h>

status identity_of_secret(const uint8_t secret[KEY_BYTES], struct identity *out)
{
    memmove(out->secret, secret, KEY_BYTES);
    size_t size = KEY_BYTES;
    EVP_PKEY *pair = EVP_PKEY_new_raw_private_key(EVP_PKEY_X25519, NULL, out->secret, KEY_BYTES);
    bool good = pair && EVP_PKEY_get_raw_public_key(pair, out->key.bytes, &size);
    EVP_PKEY_free(pair);
    return good ? OK : crypto_error("make a key pair");
}

status identity_generate(const struct env *env, struct identity *out)
{
    env_random(env, out->secret, KEY_BYTES);
    return identity_of_secret(out->secret, out);
}

status identity_derive(struct slice secret, const char *purpose, struct identity *out)
{
    TRY(secret_derive(secret, purpose, out->secret));
    return identity_of_secret(out->secret, out);
}

void identity_wipe(struct identity *identity)
{
    explicit_bzero(identity, sizeof *identity);
}
