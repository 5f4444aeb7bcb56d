/* When background work may take its next step. It gives way to backups and restores, but never
 * stops for them. Only pacer_note_client is thread-safe. */
#pragma once

#include <stdatomic.h>

#include "base/util.h"

/* Starts zeroed. Times are on the steady clock. */
struct pacer {
    atomic_int_least64_t client_ns;
    /* The last step. */
    int64_t began_ns, ended_ns;
    uint64_t bytes;
};

void pacer_note_client(struct pacer *pacer, int64_t now_ns);
bool pacer_has_clients(struct pacer *pacer, int64_t now_ns);

void pacer_note_step(struct pacer *pacer, int64_t began_ns, int64_t ended_ns, uint64_t bytes);

/* How long to wait still. Urgent work obeys the rate alone. A rate of 0 is no limit. */
int64_t pacer_delay_ns(struct pacer *pacer, int64_t now_ns, uint64_t rate_bytes, bool is_urgent);
