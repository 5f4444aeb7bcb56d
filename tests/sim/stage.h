/* The one simulation of this program, and what it reports. */
#pragma once

#include "support/simulation.h"

/* What a history has really reached. Each has its name in stage.c. */
enum event {
    /* Work that was acknowledged. */
    EVENT_DAG,
    EVENT_STREAM,
    EVENT_VOLUME_COMMIT,
    EVENT_VOLUME_DETACHED,
    EVENT_RESTORE,
    EVENT_FORGET,
    EVENT_COLLECTION,
    EVENT_SYNCED,
    EVENT_NEW_DISK,
    EVENT_NEW_KEY,
    EVENT_RESEALED,
    /* Faults, counted when they strike. */
    EVENT_KILL,
    EVENT_STOP,
    EVENT_POWER_CUT,
    EVENT_BLACKOUT,
    EVENT_PAUSE,
    EVENT_PARTITIONED_CALL,
    EVENT_ETCD_AWAY,
    EVENT_ETCD_REPLY_LOST,
    EVENT_REQUEST_LOST,
    EVENT_REPLY_LOST,
    EVENT_LATE_REQUEST,
    EVENT_REPEATED_REQUEST,
    EVENT_CLOCK_JUMP,
    EVENT_FULL,
    EVENT_READ_ONLY,
    EVENT_HUNG_CALL,
    EVENT_CLASS_RAISED,
    EVENT_READ_ERROR,
    EVENT_WRITE_ERROR,
    EVENT_SYNC_ERROR,
    EVENT_WRITE_SPOILT,
    EVENT_NAME_LOST,
    EVENT_FLIPPED_BIT,
    EVENT_OLD_DISK,
    EVENT_LOST_DISK,
    EVENT_INDEX_BEHIND,
    EVENT_INDEX_AHEAD,
    EVENT_INDEX_BROKEN,
    EVENT_INDEX_GONE,
    EVENT_INDEX_WRITE_ERROR,
    EVENT_INDEX_READ_ERROR,
    EVENT_INDEX_HUNG,
    EVENT_REQUEST_STUCK,
    EVENT_NO_DESCRIPTORS,
    EVENT_NO_MEMORY,
    EVENT_PROXY_CUT_OFF,
    EVENT_SLOW_MESSAGE,
    EVENT_LOOKUP_FAILED,
    EVENT_LOOKUP_HUNG,
    /* Rare paths of the product. */
    EVENT_TERM_IN_FLIGHT,
    EVENT_DOUBT,
    EVENT_STALE_WRITER,
    EVENT_REVIVED,
    EVENT_JOB_REFUSED,
    EVENT_STALE_POINTER,
    EVENT_TRAIL_READ,
    EVENT_DELTA,
    EVENT_SPLIT,
    EVENT_WEIGHED_SPLIT,
    EVENT_REBUILT,
    EVENT_RELEASED,
    EVENT_OVERFLOW_COPY_READ,
    EVENT_OVERFLOW_RETURNED,
    EVENT_OVERFLOW_ENDED,
    EVENT_STEPPED_DOWN,
    EVENT_INDEX_IN_MEMORY,
    EVENT_COUNT
};

struct stage {
    struct simulation *simulation;
    uint64_t seed;
    bool is_verbose;
    bool is_lopsided;    /* most blocks are large and routed, and some disks are nearly full */
    const char *scratch; /* a real folder */
    uint64_t *events;    /* EVENT_COUNT of them; may be NULL */
    uint64_t digest;     /* of the history so far */
    char context[80];    /* for a violation's message */

    /* While `spared` is 0, the allocation that takes this to 0 fails. */
    uint64_t allocations_left;
    unsigned spared;
};

extern struct stage stage;

/* From here on, env_system gives the env of the running process. */
void stage_begin(uint64_t seed, const char *scratch);
void stage_end(void);

const char *event_name(enum event event);
void stage_count(enum event event, uint64_t times);
void stage_digest(uint64_t value);

/* Only if the stage is verbose. */
void stage_say(const char *format, ...) PRINTF_LIKE(1);

/* Ends the program with status 1. */
_Noreturn void violation(const char *format, ...) PRINTF_LIKE(1);

#define require(call)                                                                              \
    do {                                                                                           \
        if ((call) != OK)                                                                          \
            violation("%s: %s", #call, error_message());                                           \
    } while (0)

int64_t now_ns(void);
void sleep_ns(int64_t duration_ns);

/* Below the limit. */
unsigned pick(size_t limit);
int64_t pick_ns(int64_t least_ns, int64_t most_ns);

static inline bool one_in(unsigned odds)
{
    return odds && pick(odds) == 0;
}
