#include "sim/fake_names.h"

#include "base/hash.h"
#include "sim/stage.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

enum name_trouble name_trouble;

/* Returns whether the address is one of IPv6. */
static bool address_of(const char *host, size_t size, char out[HOST_LITERAL_BYTES])
{
    uint32_t hash;
    /* Not crc32c, which the fuzzers replace by a constant. */
    HASH_VALUE(host, size, hash);
    if (hash & 1)
        (void)snprintf(out, HOST_LITERAL_BYTES, "fd00::%x:%x", hash >> 16, hash & 0xffff);
    else
        (void)snprintf(out, HOST_LITERAL_BYTES, "10.%u.%u.%u", hash >> 24, hash >> 16 & 0xff,
                       hash >> 8 & 0xff);
    return hash & 1;
}

static status look_up(const struct name_service *service, const char *host,
                      const atomic_bool *is_cancelled, struct host_addresses *out)
{
    (void)service;
    stage_count(EVENT_LOOKUP_HUNG, name_trouble == NAMES_HANG);
    do
        sleep_ns(pick_ns(0, (name_trouble == NAMES_HANG ? 1000 : 5) * MILLISECOND_NS));
    while (name_trouble == NAMES_HANG && !*is_cancelled);
    stage_count(EVENT_LOOKUP_FAILED, name_trouble == NAMES_FAIL);
    if (name_trouble != NAMES_WORK)
        return error_new(ERR_UNAVAILABLE, "cannot look up %s: the name server is away", host);
    out->count = 1;
    (void)address_of(host, strlen(host), out->literals[0]);
    return OK;
}

const struct name_service fake_names = {look_up};

struct endpoint true_endpoint(const char *address)
{
    static const char scheme[] = "tcp://";
    struct endpoint endpoint = {.choices = 1};
    const char *host = address + strlen(scheme), *port = strrchr(address, ':');
    char literal[HOST_LITERAL_BYTES];
    if (strncmp(address, scheme, strlen(scheme)) != 0 || !isalpha((unsigned char)*host)) {
        (void)snprintf(endpoint.address, sizeof endpoint.address, "%s", address);
        return endpoint;
    }
    bool is_v6 = address_of(host, (size_t)(port - host), literal);
    (void)snprintf(endpoint.address, sizeof endpoint.address, "%s%s%s%s%s", scheme,
                   is_v6 ? "[" : "", literal, is_v6 ? "]" : "", port);
    return endpoint;
}
