/* Seals a block, which means encrypting and authenticating it with AES-256-GCM. A sealed block is a
 * nonce, the encrypted payload and encoding byte, and a tag.
 *
 * Each block has a key of its own, derived from a secret and its address. So a random nonce never
 * comes near its limit of uses, and sealed bytes open under no other address. */
#pragma once

#include "format/block/address.h"
#include "format/block/compress.h"

enum {
    NONCE_BYTES = 12,
    TAG_BYTES = 16,
    SEAL_OVERHEAD_BYTES = NONCE_BYTES + 1 + TAG_BYTES,
    SEALED_MAX_BYTES =
        BLOCK_MAX_BYTES + RECEIPT_MAX_BYTES + RECEIPT_SIZE_BYTES + SEAL_OVERHEAD_BYTES
};

/* For one thread at a time. */
struct sealer;

status sealer_new(const uint8_t secret[SECRET_BYTES], struct sealer **out);
void sealer_free(struct sealer *sealer);

/* Writes payload.size + SEAL_OVERHEAD_BYTES bytes. `nonce` must be fresh, with at least 8 random
 * bytes. The payload may lie in `out` where sealer_open has left it. */
status sealer_seal(struct sealer *sealer, const struct address *address,
                   const uint8_t nonce[NONCE_BYTES], const struct packed *packed, uint8_t *out);

/* Decrypts in place, and points `out` into `sealed`. ERR_CORRUPT leaves the bytes as they were,
 * for a try with another key. */
status sealer_open(struct sealer *sealer, const struct address *address, uint8_t *sealed,
                   size_t size, struct packed *out);
