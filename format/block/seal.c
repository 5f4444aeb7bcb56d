#include "format/block/seal.h"

#include "format/block/hmac.h"

#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

struct sealer {
    struct hmac *derive;
    EVP_CIPHER_CTX *cipher;
};

status sealer_new(const uint8_t secret[SECRET_BYTES], struct sealer **out)
{
    struct sealer *sealer = calloc(1, sizeof *sealer);
    if (!sealer)
        return error_memory();
    status code = hmac_new("SHA256", (struct slice){secret, SECRET_BYTES}, &sealer->derive);
    if (code == OK) {
        sealer->cipher = EVP_CIPHER_CTX_new();
        if (!sealer->cipher ||
            !EVP_CipherInit_ex2(sealer->cipher, EVP_aes_256_gcm(), NULL, NULL, 1, NULL))
            code = error_not_ok(crypto_error("set up AES-256-GCM"));
    }
    if (code != OK) {
        sealer_free(sealer);
        return code;
    }
    *out = sealer;
    return OK;
}

void sealer_free(struct sealer *sealer)
{
    if (!sealer)
        return;
    hmac_free(sealer->derive);
    EVP_CIPHER_CTX_free(sealer->cipher);
    free(sealer);
}

static status begin(struct sealer *sealer, const struct address *address, const uint8_t *nonce,
                    bool encrypt)
{
    uint8_t key[DIGEST_MAX_BYTES];
    TRY(hmac_digest(sealer->derive, &(struct slice){address->bytes, address_size(address)}, 1,
                    key));
    bool good = EVP_CipherInit_ex2(sealer->cipher, NULL, key, nonce, encrypt, NULL);
    explicit_bzero(key, sizeof key);
    return good ? OK : crypto_error("set a block's key");
}

static bool transform(struct sealer *sealer, uint8_t *out, const uint8_t *in, size_t size)
{
    int written;
    return size == 0 || EVP_CipherUpdate(sealer->cipher, out, &written, in, (int)size);
}

status sealer_seal(struct sealer *sealer, const struct address *address,
                   const uint8_t nonce[NONCE_BYTES], const struct packed *packed, uint8_t *out)
{
    ASSERT(packed->payload.size <= SEALED_MAX_BYTES - SEAL_OVERHEAD_BYTES);
    TRY(begin(sealer, address, nonce, true));
    memcpy(out, nonce, NONCE_BYTES);
    uint8_t *body = out + NONCE_BYTES;
    uint8_t *tag = body + 1 + packed->payload.size;
    int written;
    /* The encoding goes last, so that the payload starts on a cipher block. */
    if (!transform(sealer, body, packed->payload.data, packed->payload.size) ||
        !transform(sealer, tag - 1, &packed->encoding, 1) ||
        !EVP_CipherFinal_ex(sealer->cipher, tag, &written) ||
        !EVP_CIPHER_CTX_ctrl(sealer->cipher, EVP_CTRL_AEAD_GET_TAG, TAG_BYTES, tag))
        return crypto_error("seal a block");
    return OK;
}

status sealer_open(struct sealer *sealer, const struct address *address, uint8_t *sealed,
                   size_t size, struct packed *out)
{
    if (size < SEAL_OVERHEAD_BYTES || size > SEALED_MAX_BYTES)
        return error_new(ERR_CORRUPT, "a sealed block has the impossible size %zu", size);
    TRY(begin(sealer, address, sealed, false));
    size_t payload_bytes = size - SEAL_OVERHEAD_BYTES;
    uint8_t *body = sealed + NONCE_BYTES;
    uint8_t *tag = body + payload_bytes + 1;
    if (!transform(sealer, body, body, payload_bytes + 1) ||
        !EVP_CIPHER_CTX_ctrl(sealer->cipher, EVP_CTRL_AEAD_SET_TAG, TAG_BYTES, tag))
        return crypto_error("open a block");
    int written;
    if (!EVP_CipherFinal_ex(sealer->cipher, tag, &written)) {
        /* The same keystream undoes the decryption. */
        TRY(begin(sealer, address, sealed, false));
        if (!transform(sealer, body, body, payload_bytes + 1))
            return crypto_error("open a block");
        char text[ADDRESS_TEXT_BYTES];
        return error_new(ERR_CORRUPT, "block %s fails authentication",
                         address_format(address, text));
    }
    *out = (struct packed){body[payload_bytes], {body, payload_bytes}};
    return OK;
}
