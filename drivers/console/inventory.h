/* Sums up the snapshots of a store by series, and lists its sites, for the console to show. */
#pragma once

#include "client/include/sherd_report.h"
#include "snapshot/history/catalog.h"

struct series_summary {
    char name[SNAPSHOT_MAX_NAME_BYTES + 1];
    uint64_t snapshots;
    /* Of the last backup: the latest that can be read. All zero if there is none. */
    int64_t last_seconds;
    uint64_t last_bytes;
    uint64_t last_problems;
};

struct known_site {
    char *name, *location;
    int64_t known_seconds;
    sherd_site_backlog to_send, to_fetch;
};

struct inventory {
    struct ARRAY_OF(struct series_summary) series;
    struct ARRAY_OF(struct known_site) sites;
    uint64_t backed_up_bytes; /* of every snapshot whose data is here */
    uint64_t plain_bytes, packed_bytes;
};

/* Fills a zeroed one, which the caller frees after a failure too. */
status inventory_read(sherd_store *store, struct inventory *inventory);
void inventory_free(struct inventory *inventory);
