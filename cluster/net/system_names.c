/* Looks names up with getaddrinfo. That cannot be interrupted, and takes half a minute when no name
 * server answers. So it runs on a detached thread, which a process that is stopping leaves behind.
 */
#include "cluster/net/resolver.h"

#include <netdb.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

struct name_query {
    atomic_uint references;
    atomic_bool is_done;
    int outcome; /* of getaddrinfo */
    struct host_addresses found;
    char host[NETWORK_ADDRESS_BYTES];
};

static void release(struct name_query *query)
{
    if (atomic_fetch_sub(&query->references, 1) == 1)
        free(query);
}

static void *ask(void *argument)
{
    struct name_query *query = argument;
    struct host_addresses *found = &query->found;
    struct addrinfo hints = {.ai_family = AF_UNSPEC, .ai_socktype = SOCK_STREAM}, *list = NULL;
    query->outcome = getaddrinfo(query->host, NULL, &hints, &list);
    for (struct addrinfo *each = list; each && found->count < HOST_MAX_ADDRESSES;
         each = each->ai_next)
        found->count += getnameinfo(each->ai_addr, each->ai_addrlen, found->literals[found->count],
                                    HOST_LITERAL_BYTES, NULL, 0, NI_NUMERICHOST) == 0;
    if (list)
        freeaddrinfo(list);
    query->is_done = true;
    release(query);
    return NULL;
}

static status await_answer(const struct name_query *query, const atomic_bool *is_cancelled,
                           struct host_addresses *out)
{
    for (int64_t pause_ns = MILLISECOND_NS / 4; !query->is_done;) {
        if (*is_cancelled)
            return error_new(ERR_STOPPING, "the process is stopping");
        env_sleep_ns(env_system(), pause_ns);
        pause_ns = MIN(2 * pause_ns, 20 * MILLISECOND_NS);
    }
    *out = query->found;
    return out->count ? OK
                      : error_new(ERR_UNAVAILABLE, "cannot look up %s: %s", query->host,
                                  gai_strerror(query->outcome ? query->outcome : EAI_NONAME));
}

static status look_up(const struct name_service *service, const char *host,
                      const atomic_bool *is_cancelled, struct host_addresses *out)
{
    (void)service;
    struct name_query *query = malloc(sizeof *query);
    if (!query)
        return error_memory();
    *query = (struct name_query){.references = 2};
    (void)snprintf(query->host, sizeof query->host, "%s", host);
    pthread_t thread;
    if (pthread_create(&thread, NULL, ask, query) != 0) {
        free(query);
        return error_new(ERR_MEMORY, "cannot start a thread");
    }
    (void)pthread_detach(thread);
    status code = await_answer(query, is_cancelled, out);
    release(query);
    return code;
}

const struct name_service name_service_system = {look_up};
