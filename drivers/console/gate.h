/* Where the console listens, and whom it answers. */
#pragma once

#include "base/buffer.h"

#include <netinet/in.h>

struct gate {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } address;
    const char *names;   /* by which it may be called, with commas between; borrowed */
    struct buffer token; /* empty if none is asked for */
    char url[INET6_ADDRSTRLEN + 24];
};

/* Fills a zeroed gate. Each text may be NULL. ERR_INVALID for an address that is not loopback,
 * unless there is a token. Call gate_end after a failure too. */
status gate_begin(struct gate *gate, const char *listen, const char *names, const char *token_file);
void gate_end(struct gate *gate);

/* Gives a listening socket, which the caller closes, and sets `url`. */
status gate_listen(struct gate *gate, int *socket_fd);

/* Whether a Host header is ours. A web page can point a name of its own at our address, and could
 * then read our answers. It cannot do that with an address, or with localhost. */
bool gate_knows_host(const struct gate *gate, const char *header);

/* `offered` may be NULL. */
bool gate_takes_token(const struct gate *gate, const char *offered);
