/* Polls a store's health and contents in the background, so that an HTTP request neither waits for
 * the store nor adds load to it. */
#pragma once

#include "base/env.h"
#include "client/include/sherd_report.h"
#include "drivers/console/inventory.h"

enum {
    TRAFFIC_POINTS = 720
};

/* Bytes a second on all the disks, since the point before. */
struct traffic_point {
    int64_t steady_ns;
    uint64_t written_bytes, read_bytes;
};

/* What is known at one moment. */
struct store_sample {
    unsigned width, redundancy, refresh_seconds;
    int64_t now_seconds;
    /* Each is NULL while it is not known, and its error then says why. */
    const sherd_report *report;
    const struct inventory *inventory;
    const char *report_error, *inventory_error;
    int64_t report_seconds;              /* when the last was read */
    const struct traffic_point *traffic; /* oldest first */
    size_t traffic_count;
};

struct poller;

status poller_start(sherd_store *store, unsigned refresh_seconds, struct poller **out);

/* Waits for the requests under way. Takes NULL. */
void poller_stop(struct poller *poller);

/* Returns the latest sample. It stays valid until poller_unlock, and the poller updates nothing
 * meanwhile. */
struct store_sample poller_lock(struct poller *poller);
void poller_unlock(struct poller *poller);

/* Adds up one figure over all the disks. */
uint64_t report_total(const sherd_report *report, unsigned figure);
