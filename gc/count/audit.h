/* A check of the counts that shares no logic with counting. It reads every table, marks from the
 * roots, and changes nothing. No run may be under way. */
#pragma once

#include "gc/count/count_source.h"

struct audit {
    uint64_t reachable_blocks;
    uint64_t unreachable_blocks; /* stored, and waiting for a run */
    uint64_t missing_blocks;     /* reached from a root, and not stored */
    uint64_t differences;        /* counts that are wrong, and garbage that no run would find */
    uint64_t base_bytes;         /* of the blocks that are needed only as bases */
};

status gc_audit(struct survey *survey, struct audit *out);
