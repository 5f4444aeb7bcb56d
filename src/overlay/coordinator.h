/* Agreement on the map, and on which disks are up. Every call is thread-safe. */
#pragma once

#include "overlay/map.h"
#include "overlay/transport.h"

struct coordinator;

/* Changes a private copy of the newest map. It may be called again if another change wins. */
typedef status (*map_edit)(void *context, struct map *draft);

struct coordinator_ops {
    /* The cached map, with a reference for the caller. Never waits. */
    struct map *(*map)(struct coordinator *coordinator);
    /* Applies an edit to the newest map, and returns once the result is durable and cached. */
    status (*change)(struct coordinator *coordinator, map_edit edit, void *context);
    /* Never waits. */
    bool (*disk_is_up)(struct coordinator *coordinator, uint32_t disk);
    /* What is known of a disk that no server offers. */
    status (*describe_absent)(struct coordinator *coordinator, uint32_t disk,
                              struct disk_status *out);
};

struct coordinator {
    const struct coordinator_ops *ops;
};

static inline struct map *coordinator_map(struct coordinator *coordinator)
{
    return coordinator->ops->map(coordinator);
}

static inline status coordinator_change(struct coordinator *coordinator, map_edit edit,
                                        void *context)
{
    return coordinator->ops->change(coordinator, edit, context);
}

static inline bool coordinator_disk_is_up(struct coordinator *coordinator, uint32_t disk)
{
    return coordinator->ops->disk_is_up(coordinator, disk);
}
