/* Sends requests to etcd's JSON gateway, at whichever member answers, and logs in when etcd asks
 * for that. Every call is thread-safe. */
#pragma once

#include "cluster/membership/etcd_http.h"

struct gateway;

status gateway_new(const struct env *env, const struct etcd_settings *settings,
                   struct gateway **out);
void gateway_free(struct gateway *gateway);

/* Calls a method such as "kv/txn". It takes over `body`, where NULL stands for a failed allocation,
 * and waits `attempt_ns` for one member before it asks the next.
 *
 * A request may be carried out more than once, and even after this has returned. ERR_UNAVAILABLE if
 * no member served it; ERR_MISSING for an unknown lease. The caller frees the answer. */
status gateway_call(struct gateway *gateway, const char *method, json_t *body, int64_t attempt_ns,
                    int64_t deadline_ns, json_t **answer);

/* Calls a method that takes no arguments, at one member. A failure sets `why`. */
status gateway_ask_member(struct gateway *gateway, const char *endpoint, const char *method,
                          int64_t deadline_ns, json_t **answer, enum etcd_failure *why);

/* For a request that streams: the connections, which show the token of the last login, and the
 * member to ask first. */
struct etcd_http *gateway_http(struct gateway *gateway);
const char *gateway_endpoint(struct gateway *gateway);

/* The gateway writes bytes in base64 and 64-bit numbers as strings, and leaves out a field that is
 * empty or zero. The first two give NULL when out of memory. */
json_t *gateway_bytes(struct slice bytes);
json_t *gateway_number(int64_t number);
status gateway_take_bytes(const json_t *object, const char *field, struct buffer *out);
int64_t gateway_take_number(const json_t *object, const char *field);
