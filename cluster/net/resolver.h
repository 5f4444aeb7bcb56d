/* Turns host names into IPv4 and IPv6 addresses, on threads of its own.
 *
 * A caller waits for a name server only the first time that a name is used. From then on it gets
 * the last good answer at once, whatever becomes of the name servers. A name is looked up again, in
 * the background, when its address cannot be reached. Every call is thread-safe. */
#pragma once

#include "cluster/net/network.h"

#include <stdatomic.h>

enum {
    HOST_MAX_ADDRESSES = 8,
    HOST_LITERAL_BYTES = 64
};

/* Such as "192.0.2.1" or "2001:db8::1", in the order in which to try them. */
struct host_addresses {
    unsigned count;
    char literals[HOST_MAX_ADDRESSES][HOST_LITERAL_BYTES];
};

struct name_service {
    /* Blocks until it has at least one address, or fails. It returns soon after `is_cancelled` is
     * set. */
    status (*look_up)(const struct name_service *service, const char *host,
                      const atomic_bool *is_cancelled, struct host_addresses *out);
};

/* getaddrinfo */
extern const struct name_service name_service_system;

/* An address whose host is no longer a name. */
struct endpoint {
    char address[NETWORK_ADDRESS_BYTES];
    unsigned choices; /* how many addresses the host has */
};

struct resolver;

status resolver_new(const struct env *env, const struct name_service *service,
                    struct resolver **out);
/* Takes NULL. No call may be under way. */
void resolver_free(struct resolver *resolver);

/* Fails the calls that wait, and all later ones that need a name, with ERR_STOPPING. */
void resolver_cancel(struct resolver *resolver);

/* Gives the endpoint to try for `address`. One that is not tcp://NAME:PORT comes back as it is.
 * ERR_UNAVAILABLE if the name has never had an address, or its first lookup takes longer than
 * `timeout_ns`. With a timeout of 0 it only begins that lookup. */
status resolver_find(struct resolver *resolver, const char *address, int64_t timeout_ns,
                     struct endpoint *out);

/* Says that no connection to `endpoint` could be made. The host's next address gets a turn, and the
 * name is looked up again. */
void resolver_note_failure(struct resolver *resolver, const char *address,
                           const struct endpoint *endpoint);
