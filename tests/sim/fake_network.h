/* The network between simulated machines. It takes the place of fabric_zeromq. */
#pragma once

#include "cluster/net/network.h"

/* One call in so many meets that fate; none for 0. */
struct weather {
    unsigned lost, late, repeated;
};

extern struct weather weather;

/* May be NULL. It hears each request as it is served. */
extern void (*wire_listener)(const struct service *service, const struct public_key *caller,
                             const struct request *request);

/* Whether a late request is still on its way, or has only just arrived. */
bool wire_has_stragglers(void);

/* Something must be serving there. */
struct service *wire_service_at(const char *address);
