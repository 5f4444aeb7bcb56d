#include "cluster/search/disk_filters.h"

#include "cluster/search/bloom.h"

#include <stdlib.h>

enum {
    DISKS_AT_ONCE = 16
};

static const int64_t freshness_ns = 5 * SECOND_NS;

struct filter {
    uint64_t version;
    struct buffer bytes;
};

struct filters {
    const struct env *env;
    struct coordinator *coordinator;
    struct transport *transport;
    struct pool *pool;
    struct monitor *monitor; /* guards all below */
    struct ARRAY_OF(struct filter) by_disk;
    int64_t asked_ns; /* when the last round that is over began */
    bool is_asking;
};

status filters_new(const struct env *env, struct coordinator *coordinator,
                   struct transport *transport, struct pool *pool, struct filters **out)
{
    struct filters *filters = malloc(sizeof *filters);
    if (filters)
        *filters = (struct filters){env,  coordinator,      transport,
                                    pool, monitor_new(env), .asked_ns = INT64_MIN};
    if (!filters || !filters->monitor) {
        free(filters);
        return error_memory();
    }
    *out = filters;
    return OK;
}

void filters_free(struct filters *filters)
{
    if (!filters)
        return;
    for (size_t i = 0; i < filters->by_disk.count; i++)
        buffer_free(&filters->by_disk.items[i].bytes);
    free(filters->by_disk.items);
    monitor_free(filters->monitor);
    free(filters);
}

int64_t filters_now_ns(const struct filters *filters)
{
    return env_now_ns(filters->env);
}

/* A disk that does not answer keeps its last filter. */
static status ask_disk(void *context, size_t disk)
{
    struct filters *filters = context;
    struct filter *known = &filters->by_disk.items[disk], fresh = {.version = known->version};
    if (!coordinator_disk_is_up(filters->coordinator, (uint32_t)disk))
        return OK;
    status code = filters->transport->disk->announce(filters->transport, (uint32_t)disk,
                                                     &fresh.version, &fresh.bytes);
    if (code == OK && fresh.version != known->version) {
        monitor_lock(filters->monitor);
        struct filter old = *known;
        *known = fresh;
        fresh = old;
        monitor_unlock(filters->monitor);
    }
    buffer_free(&fresh.bytes);
    return code == ERR_MEMORY ? code : OK;
}

static status refresh(struct filters *filters, int64_t since_ns, bool waits)
{
    SCOPED_MAP *map = coordinator_map(filters->coordinator);
    size_t count = map_disk_count(map);
    status code = OK;
    monitor_lock(filters->monitor);
    while (waits && filters->is_asking)
        monitor_wait(filters->monitor);
    bool asks = !filters->is_asking && filters->asked_ns < since_ns;
    while (asks && code == OK && filters->by_disk.count < count)
        code = ARRAY_PUSH(&filters->by_disk, (struct filter){0});
    if (asks && code == OK) {
        int64_t began_ns = filters_now_ns(filters);
        filters->is_asking = true;
        monitor_unlock(filters->monitor);
        code = pool_for_each(filters->pool, count, DISKS_AT_ONCE, ask_disk, filters);
        monitor_lock(filters->monitor);
        filters->is_asking = false;
        filters->asked_ns = code == OK ? began_ns : filters->asked_ns;
        monitor_wake_all(filters->monitor);
    }
    monitor_unlock(filters->monitor);
    return code;
}

status filters_refresh(struct filters *filters, int64_t since_ns)
{
    return refresh(filters, since_ns, true);
}

status filters_keep_fresh(struct filters *filters)
{
    return refresh(filters, filters_now_ns(filters) - freshness_ns, false);
}

bool filters_find(struct filters *filters, struct record_id record, uint32_t *disk)
{
    for (;; ++*disk) {
        monitor_lock(filters->monitor);
        while (*disk < filters->by_disk.count &&
               !bloom_has(buffer_slice(&filters->by_disk.items[*disk].bytes), record))
            ++*disk;
        bool found = *disk < filters->by_disk.count;
        monitor_unlock(filters->monitor);
        if (!found || coordinator_disk_is_up(filters->coordinator, *disk))
            return found;
    }
}
