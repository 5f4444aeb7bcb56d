/* A rewrite replaces some containers of one component by a new container for each supernode that
 * still wants their records, and leaves out the dead rows. The new containers are durable and have
 * been read back before the old ones are deleted (invariant 6). */
#pragma once

#include "storaged/chain/server_context.h"

struct container_info {
    uint64_t id;
    struct prefix prefix;
    uint8_t component;
    bool is_torn;
    uint64_t first, last; /* positions */
    uint64_t size, waste_bytes;
};

struct prefix_list ARRAY_OF(struct prefix);

/* Lists a container's owners: the supernodes under its prefix that want its component on this disk.
 * `at_home` says that none is about to have it dropped. ERR_RETRY if the map is older than the
 * container. */
status container_owners(const struct container_info *info, const struct map *map, uint32_t disk,
                        struct prefix_list *out, bool *at_home);

status containers_rewrite(const struct server_context *server, struct disk *disk,
                          const struct container_info *containers, size_t count,
                          uint64_t *freed_bytes);

/* Serves the transport's `release`. */
status container_release(const struct server_context *server, struct disk *disk,
                         struct prefix prefix, uint32_t term, const Pb__ListedContainer *listed);
