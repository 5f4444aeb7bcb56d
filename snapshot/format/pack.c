#include "snapshot/format/pack.h"

/* A small file ends its pack with a chance in proportion to its weight, drawn from its name. So a
 * file that comes, goes or changes size seldom moves the boundary of another pack. */
enum {
    FILE_WEIGHT_BYTES = 256,
    PACK_MIN_WEIGHT = 32 << 10,
    PACK_ODDS_WEIGHT = 48 << 10,
    PACK_MARK = 0x4b
};

bool pack_run_ends(struct pack_run *run, const struct chunker *chunker, struct slice name,
                   size_t small_bytes)
{
    if (++run->count == PACK_MAX_ENTRIES)
        return true;
    if (small_bytes == 0)
        return run->weight == 0;
    size_t weight = small_bytes + FILE_WEIGHT_BYTES;
    run->weight += weight;
    return run->weight >= PACK_MAX_WEIGHT ||
           (run->weight >= PACK_MIN_WEIGHT &&
            chunker_hash(chunker, PACK_MARK, name) % PACK_ODDS_WEIGHT < weight);
}
