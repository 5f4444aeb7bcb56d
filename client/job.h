/* A client's job, and its failover from one proxy to another.
 *
 * The problem: a proxy answers a put before the blocks are durable, so that the client can go on
 * while the disks sync. If the proxy then dies, or drops the job, the blocks that it held in memory
 * are gone, although the client may already have written parents that point to them.
 *
 * The rule: the client keeps a copy of each put until a reply says that its blocks are durable.
 * Whenever the link moves to another proxy, or a proxy does not know the job, the client opens the
 * job anew, in its old generation if that is still allowed. It repeats the puts that it has kept,
 * in their order, before it makes any other call. A reply that comes from the job as it was before
 * such a move does not count, and the call is made again.
 *
 * This keeps invariant 2 (acknowledged means synced), since a flush or a root returns only when all
 * earlier blocks are durable, wherever they were first sent. The order keeps invariant 4 (children
 * first). A flush is forced when the copies grow too large, which keeps invariant 7 (bounded
 * memory). A process that owns a local store keeps no copies, as its proxy cannot die without it.
 */
#pragma once

#include "client/store.h"

struct sherd_job {
    sherd_store *store;
    atomic_bool may_reuse;
    atomic_uint_least64_t sent_bytes;
    atomic_uint_least64_t plain_bytes, packed_bytes; /* of what was sent without a base */
    atomic_uint level;                               /* of compression */
    struct lease *lease;
    struct monitor *monitor; /* guards all below, and is held while the job moves */
    bool is_open, was_open;
    bool was_fenced; /* a collection has shut out its generation */
    uint64_t generation;
    uint8_t id[ID_BYTES]; /* new on each proxy */
    uint64_t failovers;   /* the link's count when the job was opened */
    struct kept_put *puts;
    size_t kept_bytes, sending_bytes;
    uint64_t turn, next_turn; /* puts go out in the order in which they are ready */
    uint64_t stored_before, stored_here;
};

/* Makes a call in the job, on whichever proxy will have it. The second is for a PutBlocks, of which
 * it keeps a copy. */
status job_call(sherd_job *job, struct rpc *call);
status job_call_put(sherd_job *job, struct rpc *call);

/* One try. After a failure it turns to the next proxy, for the next try with this `attempt`. */
status job_call_once(sherd_job *job, struct rpc *call, struct link_attempt *attempt);

/* If the job was fenced because its lease ran out, adds that to the message of an ERR_MISSING. */
status job_explain(sherd_job *job, status code);
