/* One call to the proxy. Begin it, fill in the request, make it, read the reply, and end it
 * whatever has happened. */
#pragma once

#include "client/link.h"
#include "proto/message.h"
#include "proto/proxy.pb-c.h"

struct proxy_call {
    Pb__ProxyCall kind;
    Pb__ProxyRequest request;
    struct buffer list; /* for the request */
    struct ARRAY_OF(struct slice) parts;
    struct buffer *payload; /* the reply's is appended here; may stay NULL */
    Pb__ProxyReply *reply;  /* set on success, and after some failures */
};

void call_begin(struct proxy_call *call, Pb__ProxyCall kind);
status call_end(struct proxy_call *call, status code);

status call_once(struct proxy_call *call, struct link *link, const struct link_attempt *attempt);

/* Tries until a proxy answers or patience runs out. */
status call_make(struct proxy_call *call, struct link *link);

static inline struct cursor call_rows(const struct proxy_call *call)
{
    return cursor_over(slice_of_field(call->reply->list));
}

/* The failure to return if the reply's rows were not what was asked for. */
status rows_status(const struct cursor *rows);
