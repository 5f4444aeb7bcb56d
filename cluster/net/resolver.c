#include "cluster/net/resolver.h"

#include "base/hash.h"
#include "base/pool.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    LOOKUP_THREADS = 16
};

static const char scheme[] = "tcp://";
/* Between two lookups of one name. */
static const int64_t pause_ns = 2 * SECOND_NS;

struct known_host {
    struct task lookup;
    struct resolver *resolver;
    char name[NETWORK_ADDRESS_BYTES];
    struct host_addresses addresses; /* the last good answer */
    unsigned current;
    bool is_looking;
    int64_t next_lookup_ns;
    struct error failure; /* of the last lookup */
    UT_hash_handle hh;
};

struct resolver {
    const struct env *env;
    const struct name_service *service;
    struct pool *pool;
    atomic_bool is_cancelled;
    struct monitor *monitor; /* guards the hosts */
    struct known_host *hosts;
};

status resolver_new(const struct env *env, const struct name_service *service,
                    struct resolver **out)
{
    struct resolver *resolver = malloc(sizeof *resolver);
    if (!resolver)
        return error_memory();
    *resolver = (struct resolver){env, service, .monitor = monitor_new(env)};
    status code =
        resolver->monitor ? pool_new(env, LOOKUP_THREADS, &resolver->pool) : error_memory();
    if (code == OK)
        *out = resolver;
    else
        resolver_free(resolver);
    return code;
}

void resolver_free(struct resolver *resolver)
{
    if (!resolver)
        return;
    resolver->is_cancelled = true;
    pool_free(resolver->pool);
    HASH_FREE_ALL(resolver->hosts, free);
    monitor_free(resolver->monitor);
    free(resolver);
}

void resolver_cancel(struct resolver *resolver)
{
    monitor_lock(resolver->monitor);
    resolver->is_cancelled = true;
    monitor_wake_all(resolver->monitor);
    monitor_unlock(resolver->monitor);
}

/* Returns the ":PORT" of tcp://NAME:PORT, and NULL for any other address. The host *, on which a
 * server may listen, is this machine. */
static const char *split_address(const char *address, char name[NETWORK_ADDRESS_BYTES])
{
    const char *host = address + sizeof scheme - 1, *port = strrchr(address, ':');
    struct in_addr literal;
    if (strncmp(address, scheme, sizeof scheme - 1) != 0 || port < host)
        return NULL;
    (void)snprintf(name, NETWORK_ADDRESS_BYTES, "%.*s", (int)(port - host), host);
    if (strcmp(name, "*") == 0)
        memcpy(name, "localhost", sizeof "localhost");
    return strpbrk(name, "[:") || inet_pton(AF_INET, name, &literal) == 1 ? NULL : port;
}

static void fill_endpoint(const struct known_host *host, const char *port, struct endpoint *out)
{
    const char *literal = host->addresses.literals[host->current];
    bool is_ipv6 = strchr(literal, ':') != NULL;
    (void)snprintf(out->address, sizeof out->address, "%s%s%s%s%s", scheme, is_ipv6 ? "[" : "",
                   literal, is_ipv6 ? "]" : "", port);
    out->choices = host->addresses.count;
}

/* The address in use stays so if it is still among them. */
static void take_addresses(struct known_host *host, const struct host_addresses *found)
{
    unsigned current = 0;
    for (unsigned i = 0; i < found->count; i++)
        if (strcmp(found->literals[i], host->addresses.literals[host->current]) == 0)
            current = i;
    host->addresses = *found;
    host->current = current;
}

static void look_up(struct task *task)
{
    struct known_host *host = CONTAINER_OF(task, struct known_host, lookup);
    struct resolver *resolver = host->resolver;
    struct host_addresses found = {0};
    status code = resolver->is_cancelled
                      ? error_new(ERR_STOPPING, "the process is stopping")
                      : resolver->service->look_up(resolver->service, host->name,
                                                   &resolver->is_cancelled, &found);
    monitor_lock(resolver->monitor);
    bool is_news = code != OK && host->failure.code == OK && host->addresses.count;
    host->failure.code = OK;
    error_keep(&host->failure, code);
    if (code == OK)
        take_addresses(host, &found);
    host->is_looking = false;
    host->next_lookup_ns = env_now_ns(resolver->env) + pause_ns;
    monitor_wake_all(resolver->monitor);
    monitor_unlock(resolver->monitor);
    if (is_news && !resolver->is_cancelled)
        env_log(resolver->env, LOG_WARNING, "%s; keeping its last address", error_message());
}

static void look_up_if_due(struct known_host *host)
{
    if (host->is_looking || env_now_ns(host->resolver->env) < host->next_lookup_ns)
        return;
    host->is_looking = true;
    pool_submit(host->resolver->pool, &host->lookup);
}

static struct known_host *find_host(struct resolver *resolver, const char *name)
{
    struct known_host *host;
    HASH_FIND_STR(resolver->hosts, name, host);
    if (host || !(host = malloc(sizeof *host)))
        return host;
    *host = (struct known_host){
        .lookup.run = look_up, .resolver = resolver, .next_lookup_ns = INT64_MIN};
    (void)snprintf(host->name, sizeof host->name, "%s", name);
    HASH_ADD_STR(resolver->hosts, name, host);
    if (HASH_ADDED(host))
        return host;
    free(host);
    return NULL;
}

/* After one failure, callers no longer wait: a dead name server would hold each of them up. */
static status await_first_address(struct known_host *host, int64_t timeout_ns)
{
    struct resolver *resolver = host->resolver;
    int64_t deadline_ns = env_now_ns(resolver->env) + timeout_ns;
    look_up_if_due(host);
    while (timeout_ns && host->is_looking && host->failure.code == OK && !resolver->is_cancelled &&
           monitor_wait_until(resolver->monitor, deadline_ns))
        continue;
    if (host->addresses.count)
        return OK;
    if (resolver->is_cancelled)
        return error_new(ERR_STOPPING, "the process is stopping");
    if (host->failure.code != OK)
        return error_new(ERR_UNAVAILABLE, "%s", host->failure.message);
    return error_new(ERR_UNAVAILABLE, "cannot look up %s: no name server answers", host->name);
}

status resolver_find(struct resolver *resolver, const char *address, int64_t timeout_ns,
                     struct endpoint *out)
{
    char name[NETWORK_ADDRESS_BYTES];
    const char *port = split_address(address, name);
    if (!port) {
        (void)snprintf(out->address, sizeof out->address, "%s", address);
        out->choices = 1;
        return OK;
    }
    monitor_lock(resolver->monitor);
    struct known_host *host = find_host(resolver, name);
    status code = !host                   ? error_memory()
                  : host->addresses.count ? OK
                                          : await_first_address(host, timeout_ns);
    if (host && code == OK)
        fill_endpoint(host, port, out);
    monitor_unlock(resolver->monitor);
    return code;
}

void resolver_note_failure(struct resolver *resolver, const char *address,
                           const struct endpoint *endpoint)
{
    char name[NETWORK_ADDRESS_BYTES];
    const char *port = split_address(address, name);
    if (!port)
        return;
    monitor_lock(resolver->monitor);
    struct known_host *host = find_host(resolver, name);
    if (host && host->addresses.count) {
        /* Many calls fail together, and only the first of them moves on. */
        struct endpoint current;
        fill_endpoint(host, port, &current);
        if (strcmp(current.address, endpoint->address) == 0)
            host->current = (host->current + 1) % host->addresses.count;
        look_up_if_due(host);
    }
    monitor_unlock(resolver->monitor);
}
