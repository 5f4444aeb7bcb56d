/* The throttle decides when background work may take its next step. That gives way to backups and
 * restores, but never stops for them. Only throttle_note_client is thread-safe. */
#pragma once

#include <stdatomic.h>

#include "base/util.h"

/* Starts zeroed. Times are on the steady clock. */
struct throttle {
    atomic_int_least64_t client_ns;
    /* The last step. */
    int64_t began_ns, ended_ns;
    uint64_t bytes;
};

void throttle_note_client(struct throttle *throttle, int64_t now_ns);
bool throttle_has_clients(struct throttle *throttle, int64_t now_ns);

void throttle_note_step(struct throttle *throttle, int64_t began_ns, int64_t ended_ns,
                        uint64_t bytes);

/* How long to wait still. Urgent work obeys the rate alone. A rate of 0 is no limit. */
int64_t throttle_delay_ns(struct throttle *throttle, int64_t now_ns, uint64_t rate_bytes,
                          bool is_urgent);
