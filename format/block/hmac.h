/* Computes keyed digests with OpenSSL, with the algorithm and the key set up only once. */
#pragma once

#include "base/error.h"
#include "base/util.h"

enum {
    DIGEST_MAX_BYTES = 32
};

/* For one thread at a time. */
struct hmac;

/* `digest` is "SHA1" or "SHA256". The key has at most 64 bytes. */
status hmac_new(const char *digest, struct slice key, struct hmac **out);
void hmac_free(struct hmac *hmac);

/* The digest of the parts, end to end. */
status hmac_digest(struct hmac *hmac, const struct slice *parts, size_t count,
                   uint8_t out[DIGEST_MAX_BYTES]);

/* The two halves of hmac_digest. The inner digest cannot be had from the outer one, so giving it
 * shows that one has the message. */
status hmac_inner(struct hmac *hmac, const struct slice *parts, size_t count,
                  uint8_t inner[DIGEST_MAX_BYTES]);
status hmac_outer(struct hmac *hmac, const uint8_t inner[DIGEST_MAX_BYTES],
                  uint8_t out[DIGEST_MAX_BYTES]);

/* Another secret for each purpose, from one. */
status secret_derive(struct slice secret, const char *purpose, uint8_t out[DIGEST_MAX_BYTES]);

void sha256(struct slice data, uint8_t out[DIGEST_MAX_BYTES]);

/* Turns OpenSSL's last complaint into an error. */
status crypto_error(const char *action);
