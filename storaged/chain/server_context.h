/* The services of one storage server, which all of its modules use. The server owns them. */
#pragma once

#include "base/pool.h"
#include "cluster/search/disk_filters.h"
#include "storaged/disk/disk.h"

struct server_context {
    const struct env *env;
    struct coordinator *coordinator;
    struct transport *transport;     /* reaches every disk and chain of the store */
    struct transport *own_transport; /* reaches only this server */
    struct index *index;
    struct pool *pool;
    struct filters *filters;
    struct collector *collector;
    struct disk_list *disks; /* this server's */
    char *folder;            /* holds the index */
    bool has_peers;          /* other servers write to the same chains */
};
