/* Decides where the console listens, and which requests it answers. */
#pragma once

#include "base/buffer.h"

#include <netinet/in.h>

struct console_access {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } address;
    const char *names;   /* the allowed host names, separated by commas; borrowed */
    struct buffer token; /* empty if none is asked for */
    char url[INET6_ADDRSTRLEN + 24];
};

/* Fills a zeroed `access`. Each text may be NULL. ERR_INVALID for an address that is not loopback,
 * unless there is a token. Call access_end after a failure too. */
status access_begin(struct console_access *access, const char *listen, const char *names,
                    const char *token_file);
void access_end(struct console_access *access);

/* Gives a listening socket, which the caller closes, and sets `url`. */
status access_listen(struct console_access *access, int *socket_fd);

/* Whether a Host header is ours. A web page can point a name of its own at our address, and could
 * then read our answers. It cannot do that with an address, or with localhost. */
bool access_knows_host(const struct console_access *access, const char *header);

/* `offered` may be NULL. */
bool access_takes_token(const struct console_access *access, const char *offered);
