#include "format/block/hmac.h"

#include <openssl/err.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

enum {
    PAD_BYTES = 64,
    INNER_PAD = 0x36,
    OUTER_PAD = 0x5c
};

/* RFC 2104 over OpenSSL's digests, since its own HMAC keeps the inner digest to itself. */
struct hmac {
    EVP_MD_CTX *inner, *outer; /* after the padded key */
    EVP_MD_CTX *work;
};

status crypto_error(const char *action)
{
    const char *reason = ERR_reason_error_string(ERR_peek_last_error());
    ERR_clear_error();
    return error_new(ERR_IO, "OpenSSL cannot %s: %s", action, reason ? reason : "no reason given");
}

static bool absorb_key(EVP_MD_CTX *context, const EVP_MD *algorithm, struct slice key, uint8_t pad)
{
    uint8_t padded[PAD_BYTES];
    for (size_t i = 0; i < PAD_BYTES; i++)
        padded[i] = pad ^ (i < key.size ? key.data[i] : 0);
    bool good = context && algorithm && EVP_DigestInit_ex2(context, algorithm, NULL) &&
                EVP_DigestUpdate(context, padded, sizeof padded);
    explicit_bzero(padded, sizeof padded);
    return good;
}

status hmac_new(const char *digest, struct slice key, struct hmac **out)
{
    ASSERT(key.size <= PAD_BYTES);
    struct hmac *hmac = malloc(sizeof *hmac);
    if (!hmac)
        return error_memory();
    *hmac = (struct hmac){EVP_MD_CTX_new(), EVP_MD_CTX_new(), EVP_MD_CTX_new()};
    EVP_MD *algorithm = EVP_MD_fetch(NULL, digest, NULL);
    bool good = hmac->work && absorb_key(hmac->inner, algorithm, key, INNER_PAD) &&
                absorb_key(hmac->outer, algorithm, key, OUTER_PAD);
    EVP_MD_free(algorithm);
    if (!good) {
        hmac_free(hmac);
        return error_not_ok(crypto_error("set up HMAC"));
    }
    *out = hmac;
    return OK;
}

void hmac_free(struct hmac *hmac)
{
    if (!hmac)
        return;
    EVP_MD_CTX_free(hmac->inner);
    EVP_MD_CTX_free(hmac->outer);
    EVP_MD_CTX_free(hmac->work);
    free(hmac);
}

static status digest_from(struct hmac *hmac, const EVP_MD_CTX *start, const struct slice *parts,
                          size_t count, uint8_t out[DIGEST_MAX_BYTES])
{
    bool good = EVP_MD_CTX_copy_ex(hmac->work, start);
    for (size_t i = 0; good && i < count; i++)
        good = !parts[i].size || EVP_DigestUpdate(hmac->work, parts[i].data, parts[i].size);
    return good && EVP_DigestFinal_ex(hmac->work, out, NULL) ? OK : crypto_error("compute an HMAC");
}

status hmac_inner(struct hmac *hmac, const struct slice *parts, size_t count,
                  uint8_t inner[DIGEST_MAX_BYTES])
{
    memset(inner, 0, DIGEST_MAX_BYTES);
    return digest_from(hmac, hmac->inner, parts, count, inner);
}

status hmac_outer(struct hmac *hmac, const uint8_t inner[DIGEST_MAX_BYTES],
                  uint8_t out[DIGEST_MAX_BYTES])
{
    struct slice part = {inner, (size_t)EVP_MD_CTX_get_size(hmac->outer)};
    return digest_from(hmac, hmac->outer, &part, 1, out);
}

status hmac_digest(struct hmac *hmac, const struct slice *parts, size_t count,
                   uint8_t out[DIGEST_MAX_BYTES])
{
    uint8_t inner[DIGEST_MAX_BYTES];
    TRY(hmac_inner(hmac, parts, count, inner));
    return hmac_outer(hmac, inner, out);
}

status secret_derive(struct slice secret, const char *purpose, uint8_t out[DIGEST_MAX_BYTES])
{
    struct hmac *hmac;
    TRY(hmac_new("SHA256", secret, &hmac));
    status code =
        hmac_digest(hmac, &(struct slice){(const uint8_t *)purpose, strlen(purpose)}, 1, out);
    hmac_free(hmac);
    return code;
}

void sha256(struct slice data, uint8_t out[DIGEST_MAX_BYTES])
{
    ASSERT(EVP_Digest(data.data, data.size, out, NULL, EVP_sha256(), NULL));
}
