/* The calls that keep a store in order: maintenance, garbage collection and searching.
 * transport.h says what all calls have in common. */
#pragma once

#include "cluster/calls/disk_calls.h"
#include "proto/root_mark.h"

/* An event goes to the first supernode. */
static inline uint64_t mark_route(const struct mark *mark)
{
    return mark->kind == MARK_EVENT ? 0 : route_of_key(mark->key);
}

enum maintenance_order {
    MAINTAIN_REPORT, /* only report */
    MAINTAIN_STEP,   /* do what is most urgent, for a moment */
    MAINTAIN_RETRY,  /* the same, and look again at what has failed or could not be rebuilt */
    /* The same two, for compaction alone. */
    MAINTAIN_COMPACT,
    MAINTAIN_COMPACT_RETRY,
    MAINTAIN_PURGE, /* like MAINTAIN_COMPACT, but it rewrites every container that has any dead
                       bytes */
    MAINTAIN_LABELS /* read the labels back and repair them, and wipe those of removed disks */
};

struct rpc;
struct transport;

struct admin_calls {
    /* These two are for the whole server that has `disk`. Once nothing else is left to do,
     * `maintain` fails with whatever stands in its way. */
    status (*maintain)(struct transport *transport, uint32_t disk, enum maintenance_order order,
                       Pb__MaintainReply *out);
    status (*add_disk)(struct transport *transport, uint32_t disk, const char *path,
                       uint64_t capacity_bytes);

    /* Makes one of the calls of proto/gc.proto, which the caller begins with `storage_api` and
     * ends. Within one process nothing is packed. */
    status (*gc)(struct transport *transport, struct prefix prefix, struct rpc *call);

    /* The last resort of a read: asks all servers what their disks hold of a chain, whatever the
     * map says. A disk that is found away from its server can be read from then on. It may wait a
     * second or two. NULL where there are no other servers. */
    status (*search)(struct transport *transport, struct prefix prefix, struct holdings *out);
};
