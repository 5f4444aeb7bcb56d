/* A caller's connections to one server, and the calls that wait for its answers. A connection that
 * breaks or falls silent fails all of them. Only the dialler's thread uses a peer. */
#pragma once

#include "cluster/net/data_link.h"

#include <semaphore.h>

enum {
    PEER_SOCKETS = 5
};

/* The caller fills in the first part, and waits until the call is done. */
struct pending_call {
    const struct destination *to;
    const char *endpoint; /* the address, with no host name in it */
    const struct request *request;
    struct reply reply;
    size_t cost;
    int64_t left_ns;
    sem_t done;

    struct pending_call *next;
    uint64_t id;
    int64_t left_when_sent_ns;
    bool is_sent;
    bool has_met_connection;
    bool is_busy; /* the server did not look at it */
    struct error error;
};

/* Ends a list of calls, and wakes their callers. */
void pending_calls_finish(struct pending_call *calls, status code);

struct dialled_peer;

/* For the server of that call. NULL if there is no memory. */
struct dialled_peer *dialled_peer_new(struct zeromq *zeromq, struct data_cipher *cipher,
                                      const struct pending_call *call);
/* Fails its calls with ERR_STOPPING. */
void dialled_peer_free(struct dialled_peer *peer);

bool dialled_peer_suits(const struct dialled_peer *peer, const struct pending_call *call);
void dialled_peer_take_call(struct dialled_peer *peer, struct pending_call *call);

/* Whether it has calls, or is making a connection. Only then does it need the next two. */
bool dialled_peer_is_active(const struct dialled_peer *peer);
void dialled_peer_list_sockets(const struct dialled_peer *peer, zmq_pollitem_t items[PEER_SOCKETS]);
void dialled_peer_attend(struct dialled_peer *peer, const zmq_pollitem_t polled[PEER_SOCKETS],
                         int64_t elapsed_ns);
