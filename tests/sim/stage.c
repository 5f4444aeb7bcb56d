#include "sim/stage.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

struct stage stage;

static const char *const event_names[EVENT_COUNT] = {
    [EVENT_DAG] = "DAGs written",
    [EVENT_STREAM] = "streams backed up",
    [EVENT_VOLUME_COMMIT] = "volume commits",
    [EVENT_VOLUME_DETACHED] = "mounts with detached pointers",
    [EVENT_RESTORE] = "restores",
    [EVENT_FORGET] = "forgets",
    [EVENT_COLLECTION] = "collections",
    [EVENT_SYNCED] = "streams read at a second site",
    [EVENT_NEW_DISK] = "disks added",
    [EVENT_NEW_KEY] = "sealing keys started",
    [EVENT_RESEALED] = "blocks resealed",
    [EVENT_KILL] = "processes killed",
    [EVENT_STOP] = "servers stopped",
    [EVENT_POWER_CUT] = "power cuts of one machine",
    [EVENT_BLACKOUT] = "power cuts of all",
    [EVENT_PAUSE] = "pauses",
    [EVENT_PARTITIONED_CALL] = "calls into a partition",
    [EVENT_ETCD_AWAY] = "calls to an absent etcd",
    [EVENT_ETCD_REPLY_LOST] = "changes of the map with no reply",
    [EVENT_REQUEST_LOST] = "requests lost",
    [EVENT_REPLY_LOST] = "replies lost",
    [EVENT_LATE_REQUEST] = "requests served after their caller gave up",
    [EVENT_REPEATED_REQUEST] = "requests repeated",
    [EVENT_CLOCK_JUMP] = "clock jumps",
    [EVENT_FULL] = "calls that found a disk full",
    [EVENT_READ_ONLY] = "calls that found a disk read-only",
    [EVENT_HUNG_CALL] = "disk calls that hung",
    [EVENT_CLASS_RAISED] = "rises of the default class",
    [EVENT_READ_ERROR] = "read errors",
    [EVENT_WRITE_ERROR] = "write errors",
    [EVENT_SYNC_ERROR] = "failed syncs",
    [EVENT_WRITE_SPOILT] = "unsynced files dropped or torn",
    [EVENT_NAME_LOST] = "unsynced names dropped",
    [EVENT_FLIPPED_BIT] = "flipped bits",
    [EVENT_OLD_DISK] = "disks back with old contents",
    [EVENT_LOST_DISK] = "disks lost",
    [EVENT_INDEX_BEHIND] = "indexes behind",
    [EVENT_INDEX_AHEAD] = "indexes up to date or ahead",
    [EVENT_INDEX_BROKEN] = "indexes broken",
    [EVENT_INDEX_GONE] = "indexes gone",
    [EVENT_INDEX_WRITE_ERROR] = "writes that an index refused",
    [EVENT_INDEX_READ_ERROR] = "reads of an index that failed",
    [EVENT_INDEX_HUNG] = "calls to an index that hung",
    [EVENT_REQUEST_STUCK] = "requests stuck in a server",
    [EVENT_NO_DESCRIPTORS] = "opens with no descriptor left",
    [EVENT_NO_MEMORY] = "large allocations refused",
    [EVENT_PROXY_CUT_OFF] = "proxies cut off from servers",
    [EVENT_SLOW_MESSAGE] = "messages on a slow link",
    [EVENT_LOOKUP_FAILED] = "lookups that failed",
    [EVENT_LOOKUP_HUNG] = "lookups that hung",
    [EVENT_TERM_IN_FLIGHT] = "term changes with a synchrun in flight",
    [EVENT_DOUBT] = "synchruns ruled in doubt",
    [EVENT_STALE_WRITER] = "appends of a fenced writer",
    [EVENT_REVIVED] = "blocks revived",
    [EVENT_JOB_REFUSED] = "jobs refused what was collected",
    [EVENT_STALE_POINTER] = "reused addresses refused",
    [EVENT_TRAIL_READ] = "reads from the trail",
    [EVENT_DELTA] = "deltas stored",
    [EVENT_SPLIT] = "splits",
    [EVENT_WEIGHED_SPLIT] = "splits of a supernode with routed blocks",
    [EVENT_REBUILT] = "containers rebuilt or rewritten",
    [EVENT_RELEASED] = "containers dropped after a move",
    [EVENT_OVERFLOW_COPY_READ] = "reads from an overflow container",
    [EVENT_OVERFLOW_RETURNED] = "steps that brought overflow containers home",
    [EVENT_OVERFLOW_ENDED] = "supernodes that ceased to overflow",
    [EVENT_STEPPED_DOWN] = "servers seen to step down",
    [EVENT_INDEX_IN_MEMORY] = "servers seen to work from memory",
};

const char *event_name(enum event event)
{
    return event_names[event];
}

void stage_begin(uint64_t seed, const char *scratch)
{
    stage.simulation = simulation_new(seed);
    stage.seed = seed;
    stage.scratch = scratch;
    simulation_shuffle(stage.simulation, 16U << pick(6));
    /* No machine starts Sherd as it boots. */
    sleep_ns(1000 * SECOND_NS);
}

void stage_end(void)
{
    simulation_free(stage.simulation);
    stage.simulation = NULL;
}

void stage_count(enum event event, uint64_t times)
{
    if (stage.events)
        __atomic_fetch_add(&stage.events[event], times, __ATOMIC_RELAXED);
}

void stage_digest(uint64_t value)
{
    stage.digest = (stage.digest ^ value ^ stage.digest >> 29) * UINT64_C(0x9e3779b97f4a7c15);
}

static void say(const char *format, va_list arguments) __attribute__((format(printf, 1, 0)));

static void say(const char *format, va_list arguments)
{
    char text[2 * ERROR_MESSAGE_BYTES];
    (void)vsnprintf(text, sizeof text, format, arguments);
    (void)fprintf(stderr, "seed %" PRIu64 "%s at %.4f: %s\n", stage.seed, stage.context,
                  (double)now_ns() / SECOND_NS - 1000, text);
}

void stage_say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (stage.is_verbose)
        say(format, arguments);
    va_end(arguments);
}

void violation(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
    _exit(1);
}

int64_t now_ns(void)
{
    return env_now_ns(simulation_env(stage.simulation));
}

void sleep_ns(int64_t duration_ns)
{
    simulation_park(stage.simulation, now_ns() + duration_ns);
}

unsigned pick(size_t limit)
{
    return (unsigned)simulation_random(stage.simulation, limit);
}

int64_t pick_ns(int64_t least_ns, int64_t most_ns)
{
    return least_ns + (int64_t)simulation_random(stage.simulation, (uint64_t)(most_ns - least_ns));
}
