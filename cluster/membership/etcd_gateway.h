/* Sends requests to etcd's JSON gateway, at whichever member answers. Every call is thread-safe. */
#pragma once

#include "cluster/membership/etcd.h"

#include <jansson.h>

struct gateway;

status gateway_new(const struct env *env, const struct etcd_settings *settings,
                   struct gateway **out);
void gateway_free(struct gateway *gateway);

struct gateway_request {
    const char *method; /* such as "kv/txn" */
    json_t *body;       /* taken over; NULL stands for a failed allocation */
    int64_t attempt_ns; /* how long to wait for one member before asking the next */
    int64_t deadline_ns;
};

/* A request may be carried out more than once, and even after this has returned. ERR_UNAVAILABLE if
 * no member served it; ERR_MISSING for an unknown lease. The caller frees the answer. */
status gateway_call(struct gateway *gateway, struct gateway_request request, json_t **answer);

/* The gateway writes bytes in base64 and 64-bit numbers as strings, and leaves out a field that is
 * empty or zero. The first two give NULL when out of memory. */
json_t *gateway_bytes(struct slice bytes);
json_t *gateway_number(int64_t number);
status gateway_take_bytes(const json_t *object, const char *field, struct buffer *out);
int64_t gateway_take_number(const json_t *object, const char *field);
