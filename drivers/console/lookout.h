/* Keeps asking a store how it is, so that no request has to wait for it or can burden it. */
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
struct sight {
    unsigned width, redundancy, refresh_seconds;
    int64_t now_seconds;
    /* Each is NULL while it is not known, and its trouble then says why. */
    const sherd_report *report;
    const struct inventory *inventory;
    const char *report_trouble, *inventory_trouble;
    int64_t report_seconds;              /* when the last was read */
    const struct traffic_point *traffic; /* oldest first */
    size_t traffic_count;
};

struct lookout;

status lookout_start(sherd_store *store, unsigned refresh_seconds, struct lookout **out);

/* Waits for the questions under way. Takes NULL. */
void lookout_stop(struct lookout *lookout);

/* The sight holds until lookout_leave, and nothing is learnt meanwhile. */
struct sight lookout_enter(struct lookout *lookout);
void lookout_leave(struct lookout *lookout);

/* A figure of the disks, added up. */
uint64_t report_total(const sherd_report *report, unsigned figure);
