#include "drivers/console/inventory.h"

#include <stdlib.h>
#include <string.h>

/* A crafted snapshot may claim any size. */
static void add_bytes(uint64_t *sum, uint64_t bytes)
{
    *sum += MIN(bytes, UINT64_MAX - *sum);
}

static status add_snapshot(struct inventory *inventory, const struct snapshot *snapshot)
{
    size_t count = inventory->series.count;
    if (count == 0 || strcmp(inventory->series.items[count - 1].name, snapshot->name) != 0) {
        struct series_summary added = {0};
        memcpy(added.name, snapshot->name, sizeof added.name);
        TRY(ARRAY_PUSH(&inventory->series, added));
    }
    struct series_summary *series = &inventory->series.items[inventory->series.count - 1];
    series->snapshots++;
    if (snapshot->state != OK)
        return OK;
    series->last_seconds = snapshot->time_ns / SECOND_NS;
    series->last_bytes = snapshot->bytes;
    series->last_problems = snapshot->problems;
    if (!snapshot->is_elsewhere) {
        add_bytes(&inventory->backed_up_bytes, snapshot->bytes);
        add_bytes(&inventory->plain_bytes, snapshot->plain_bytes);
        add_bytes(&inventory->packed_bytes, snapshot->packed_bytes);
    }
    return OK;
}

static sherd_status add_site(void *context, const sherd_site_lag *lag)
{
    struct inventory *inventory = context;
    TRY(ARRAY_RESERVE(&inventory->sites, 1));
    struct known_site *site = &inventory->sites.items[inventory->sites.count++];
    *site = (struct known_site){strdup(lag->name), strdup(lag->location), lag->known_seconds,
                                lag->to_send, lag->to_fetch};
    return site->name && site->location ? OK : error_memory();
}

status inventory_read(sherd_store *store, struct inventory *inventory)
{
    struct snapshot_list list = {0};
    status code = snapshot_list(store, NULL, &list);
    for (size_t i = 0; code == OK && i < list.count; i++)
        code = add_snapshot(inventory, &list.items[i]);
    free(list.items);
    TRY(code);
    return *sherd_store_key_prefix(store) ? OK : sherd_site_list_lags(store, add_site, inventory);
}

void inventory_free(struct inventory *inventory)
{
    for (size_t i = 0; i < inventory->sites.count; i++) {
        free(inventory->sites.items[i].name);
        free(inventory->sites.items[i].location);
    }
    free(inventory->sites.items);
    free(inventory->series.items);
    *inventory = (struct inventory){0};
}
