#include "format/block/checkpoint.h"

#include <string.h>

enum {
    AT_LINEAGE = 8,
    AT_SEQUENCE = AT_LINEAGE + LINEAGE_BYTES,
    AT_EXPIRY = AT_SEQUENCE + 8
};

struct checkpoint checkpoint_of(const uint8_t lineage[LINEAGE_BYTES], uint64_t sequence,
                                uint64_t expiry_seconds)
{
    struct checkpoint checkpoint;
    memcpy(checkpoint.key, CHECKPOINT_KEY_PREFIX.data, AT_LINEAGE);
    memcpy(checkpoint.key + AT_LINEAGE, lineage, LINEAGE_BYTES);
    store_u64(checkpoint.key + AT_SEQUENCE, sequence);
    store_u64(checkpoint.key + AT_EXPIRY, expiry_seconds);
    return checkpoint;
}

bool checkpoint_has_ended(const struct checkpoint *checkpoint, const struct checkpoint *next,
                          uint64_t now_seconds)
{
    return load_u64(checkpoint->key + AT_EXPIRY) <= now_seconds ||
           (next && memcmp(checkpoint->key, next->key, AT_SEQUENCE) == 0);
}
