/* One outgoing connection: a DEALER socket, and the events that tell how it fares. */
#pragma once

#include "cluster/net/zeromq.h"

/* Starts zeroed, which is closed. */
struct dealer {
    void *socket, *events;
};

/* One of the two. */
struct dealer_proof {
    const struct public_key *server; /* for CURVE */
    const char *token;               /* for a data link */
};

/* Returns at once. A connection that is `watched` has events, and is not made again once it has
 * ended. After a failure the dealer is closed. */
status dealer_connect(struct zeromq *zeromq, const char *endpoint, struct dealer_proof proof,
                      bool watched, struct dealer *dealer);
void dealer_close(struct dealer *dealer);

/* 0 if there is none. All but ZMQ_EVENT_CONNECTED and ZMQ_EVENT_HANDSHAKE_SUCCEEDED are the end of
 * the connection. */
uint16_t dealer_next_event(struct dealer *dealer);

/* The failure that such an end stands for. */
status dealer_explain_end(uint16_t event, const char *address);
