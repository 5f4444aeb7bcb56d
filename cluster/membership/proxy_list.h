/* Lists the proxies that hold a lease, or did a moment ago, so that the garbage collector can wait
 * for their jobs. The caller guards the list. */
#pragma once

#include "cluster/membership/coordinator.h"
#include "cluster/membership/key_handover.h"
#include "proto/storage.pb-c.h"

/* A proxy, as it last announced itself. */
struct listed_proxy {
    uint32_t announcer;
    uint64_t oldest_job;
    bool is_seen;    /* by the read in hand */
    int64_t ends_ns; /* set by the first read that misses it */
    bool has_recipient;
    struct public_key recipient;
};

struct proxy_list {
    struct ARRAY_OF(struct listed_proxy) entries;
    uint64_t oldest_job; /* of them all, at the last expiry */
};

/* Call this for each proxy that one read of etcd has found. */
status proxy_list_note(struct proxy_list *list, uint32_t announcer, const Pb__Announcement *said);

/* After that read: drops those that have been missing for long enough. */
void proxy_list_expire(struct proxy_list *list, int64_t now_ns);

/* Appends the keys to which they want a changed keyring handed over. */
status proxy_list_recipients(const struct proxy_list *list, struct public_keys *out);
