#include "block/hmac.h"

#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <stdlib.h>

struct hmac {
    EVP_MAC_CTX *context;
};

status crypto_error(const char *action)
{
    const char *reason = ERR_reason_error_string(ERR_peek_last_error());
    ERR_clear_error();
    return error_new(ERR_IO, "OpenSSL cannot %s: %s", action, reason ? reason : "no reason given");
}

status hmac_new(const char *digest, struct slice key, struct hmac **out)
{
    struct hmac *hmac = calloc(1, sizeof *hmac);
    if (!hmac)
        return error_memory();
    EVP_MAC *algorithm = EVP_MAC_fetch(NULL, "HMAC", NULL);
    hmac->context = algorithm ? EVP_MAC_CTX_new(algorithm) : NULL;
    EVP_MAC_free(algorithm);
    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, (char *)digest, 0),
        OSSL_PARAM_construct_end(),
    };
    if (!hmac->context || !EVP_MAC_init(hmac->context, key.data, key.size, parameters)) {
        hmac_free(hmac);
        return error_not_ok(crypto_error("set up HMAC"));
    }
    *out = hmac;
    return OK;
}

void hmac_free(struct hmac *hmac)
{
    if (hmac)
        EVP_MAC_CTX_free(hmac->context);
    free(hmac);
}

status hmac_digest(struct hmac *hmac, const struct slice *parts, size_t count,
                   uint8_t out[DIGEST_MAX_BYTES])
{
    bool good = EVP_MAC_init(hmac->context, NULL, 0, NULL);
    for (size_t i = 0; good && i < count; i++)
        good = !parts[i].size || EVP_MAC_update(hmac->context, parts[i].data, parts[i].size);
    size_t size;
    if (!good || !EVP_MAC_final(hmac->context, out, &size, DIGEST_MAX_BYTES))
        return crypto_error("compute an HMAC");
    return OK;
}

void sha256(struct slice data, uint8_t out[DIGEST_MAX_BYTES])
{
    ASSERT(EVP_Digest(data.data, data.size, out, NULL, EVP_sha256(), NULL));
}
