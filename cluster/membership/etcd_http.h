/* Sends one HTTP request to one member of etcd, over a connection that is kept open. Every call is
 * thread-safe. */
#pragma once

#include "cluster/membership/etcd_answer.h"
#include "cluster/net/resolver.h"

#include <curl/curl.h>

struct etcd_http;

/* `settings` is borrowed. It waits a few seconds for the first of the names to be looked up, and no
 * request waits long for a name server. */
status etcd_http_new(const struct env *env, const struct etcd_settings *settings,
                     struct etcd_http **out);
void etcd_http_free(struct etcd_http *http);

/* The token that later requests show. NULL for none. */
status etcd_http_set_token(struct etcd_http *http, const char *token);

/* Starts zeroed. After etcd_request_begin and etcd_request_collect, curl can perform it. */
struct etcd_request {
    CURL *handle;
    struct curl_slist *headers, *addresses;
    char host[NETWORK_ADDRESS_BYTES]; /* as the resolver takes it; empty if it is not asked */
    struct endpoint found;
    char reason[CURL_ERROR_SIZE];
};

/* `method` is such as "kv/txn", and `body` is borrowed. The caller ends the request, after a
 * failure too. One that sets other options cleans the handle up itself first, and
 * leaves NULL, so that it is not used again. */
status etcd_request_begin(struct etcd_http *http, const char *endpoint, const char *method,
                          const char *body, struct etcd_request *request);
/* The answer is appended to `text`. The request fails if that would then hold over 16 MiB. */
status etcd_request_collect(const struct etcd_request *request, struct buffer *text,
                            int64_t timeout_ns);
void etcd_request_end(struct etcd_http *http, struct etcd_request *request);

/* Does all of that, and ends like etcd_answer_read. */
status etcd_http_post(struct etcd_http *http, const char *endpoint, const char *method,
                      const char *body, int64_t timeout_ns, json_t **out, enum etcd_failure *why);
