/* Lets one watching thread notice that a call on some other thread does not return. The calls pay
 * two atomic additions each, and never wait. Starts zeroed. */
#pragma once

#include <stdatomic.h>

/* New calls are counted in one of two slots. The watcher switches slots when the other is empty,
 * so it can only stay occupied by calls from before the last switch. */
struct stall_detector {
    atomic_uint slot;
    atomic_uint running[2];
    unsigned checks; /* since the last switch; the watcher's own */
};

/* Returns what stall_leave needs. */
static inline unsigned stall_enter(struct stall_detector *detector)
{
    unsigned slot = detector->slot;
    detector->running[slot]++;
    return slot;
}

static inline void stall_leave(struct stall_detector *detector, unsigned slot)
{
    detector->running[slot]--;
}

/* Returns how many checks in a row some call has outlasted. Counting checks, and not time, leaves
 * out any while in which the whole process was paused. */
static inline unsigned stall_check(struct stall_detector *detector)
{
    unsigned other = !detector->slot;
    if (detector->running[other])
        return ++detector->checks;
    detector->slot = other;
    return detector->checks = 0;
}
