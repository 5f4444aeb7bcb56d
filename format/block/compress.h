/* Compresses blocks with zstd, alone or as deltas against a base. The result is a packed block: a
 * payload, and the encoding that it is in. */
#pragma once

#include "base/buffer.h"

enum encoding {
    ENCODING_PLAIN = 0,
    ENCODING_ZSTD = 1,
    ENCODING_DELTA = 2, /* it means nothing without its base */
    ENCODING_PAIR = 3   /* only read: a base and a delta against it */
};

enum {
    /* Added to the encoding of a sealed root whose payload is followed by a receipt and its size.
     */
    ENCODING_WITH_RECEIPT = 0x80,
    RECEIPT_MAX_BYTES = 1024,
    RECEIPT_SIZE_BYTES = 4
};

enum {
    DELTA_MAX_BYTES = 1 << 20, /* of the data of a delta, and of its base */
    PAIR_TRAILER_BYTES = 5
};

/* Of compression. Level 0 is none. */
enum {
    DEFAULT_LEVEL = 3,
    MAX_LEVEL = 19
};

struct packed {
    uint8_t encoding;
    struct slice payload;
};

/* For one thread at a time. It keeps zstd's working memory between blocks. */
struct packer;

status packer_new(struct packer **out);
void packer_free(struct packer *packer);

/* Compresses into `space`, which has room for data.size bytes. Where that gains nothing, the
 * payload is `data` itself. After such a block, others that look like noise are mostly not tried.
 */
status packer_pack(struct packer *packer, unsigned level, struct slice data, uint8_t *space,
                   struct packed *out);

/* Writes the difference from `base` to `data` into `space`. Sets `size` to 0 if that takes more
 * than `max_bytes`. */
status packer_make_delta(struct packer *packer, struct slice base, struct slice data,
                         uint8_t *space, size_t max_bytes, size_t *size);

/* Appends a delta and PAIR_TRAILER_BYTES to the payload of its base, which lies at `at`. The delta
 * may lie in that room. */
struct packed packed_pair(uint8_t *at, const struct packed *base, struct slice delta);

/* The delta in a pair that packed_pair has made. */
struct packed packed_pair_delta(const struct packed *pair);

/* Joins a payload and a receipt in `space`, which starts empty, and points `packed` there. */
status packed_add_receipt(struct packed *packed, struct slice receipt, struct buffer *space);

/* Takes the receipt off a block that was unsealed. It is empty if there is none. */
struct slice packed_take_receipt(struct packed *packed);

/* The room that packer_unpack needs. ERR_CORRUPT past the block size limit, and ERR_NEWER for an
 * unknown encoding. */
status packed_space(const struct packed *packed, size_t *bytes);

/* `data` ends up in `space`, or is the payload itself. */
status packer_unpack(struct packer *packer, const struct packed *packed, uint8_t *space,
                     struct slice *data);
