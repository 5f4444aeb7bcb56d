/* Runs one sync with one site. It exchanges the logs, and then copies the snapshots that the site's
 * policy asks for, and the roots of programs that use libsherd. */
#pragma once

#include "sites/deletions.h"
#include "sites/peer.h"
#include "snapshot/format/observer.h"
#include "snapshot/history/catalog.h"

enum {
    SYNC_PATIENCE_SECONDS = 30
};

struct sync_options {
    sherd_store *home;
    const Pb__Site *site;
    struct site_peer *peer;
    bool logs_only;
    /* If there are any, just these are copied, to here, even if they were evicted. */
    const struct snapshot *fetched;
    size_t fetched_count;
    uint64_t rate_bytes;      /* in a second; 0 for the site's own limit */
    struct observer observer; /* a problem's path is the label of a snapshot that was left out */
};

struct sync_result {
    uint64_t sent_snapshots, fetched_snapshots, failed_snapshots;
    uint64_t sent_roots, fetched_roots, failed_roots; /* those that are not snapshots */
    struct traffic traffic;
    struct deletions deletions; /* in both stores; the caller frees its items */
};

/* Sets `result` after a failure too. What was copied until then is not sent again. */
status sync_run(const struct sync_options *options, struct sync_result *result);
