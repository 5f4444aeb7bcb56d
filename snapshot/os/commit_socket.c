#include "snapshot/os/commit_socket.h"

#include "base/util.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    MAX_SOCKETS = 64,
    PATIENCE_MS = 30 * 1000
};

static socklen_t name_socket(sherd_store *store, unsigned number, struct sockaddr_un *address)
{
    char id[2 * SHERD_STORE_ID_BYTES + 1];
    hex_format(id, sherd_store_id(store), SHERD_STORE_ID_BYTES);
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    int size = snprintf(address->sun_path + 1, sizeof address->sun_path - 1, "sherd/%s/volume-%u",
                        id, number);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + size);
}

static int new_socket(void)
{
    return socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
}

static bool is_trusted(int fd)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == geteuid() || peer.uid == 0 || geteuid() == 0);
}

status commit_socket_open(sherd_store *store, int *commit_socket)
{
    *commit_socket = new_socket();
    if (*commit_socket < 0)
        return error_errno(errno, "cannot make a socket");
    for (unsigned number = 0; number < MAX_SOCKETS; number++) {
        struct sockaddr_un address;
        socklen_t size = name_socket(store, number, &address);
        if (bind(*commit_socket, (struct sockaddr *)&address, size) == 0 &&
            listen(*commit_socket, SOMAXCONN) == 0)
            return OK;
        if (errno != EADDRINUSE)
            return error_errno(errno, "cannot listen on a socket");
    }
    return error_new(ERR_REFUSED, "a machine can mount at most %d volumes of a store", MAX_SOCKETS);
}

int commit_socket_accept(int commit_socket)
{
    int client = accept4(commit_socket, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (client < 0 || is_trusted(client))
        return client;
    (void)close(client);
    return -1;
}

void commit_socket_reply(int client, status result)
{
    uint8_t answer = (uint8_t)result;
    (void)send(client, &answer, 1, MSG_NOSIGNAL);
    (void)close(client);
}

/* A mount that has ended gives no answer, and has nothing more to commit. */
static status await_answer(int fd)
{
    int ready;
    do
        ready = poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, PATIENCE_MS);
    while (ready < 0 && errno == EINTR);
    if (ready <= 0)
        return error_new(ERR_UNAVAILABLE, "a mounted volume has not committed in time");
    uint8_t answer;
    if (recv(fd, &answer, 1, 0) != 1 || answer == OK)
        return OK;
    return error_new(ERR_IO, "a mounted volume cannot commit its last changes%s",
                     answer == ERR_FULL ? ": the store is full" : "");
}

status commit_socket_request(sherd_store *store)
{
    struct error first = {0};
    for (unsigned number = 0; number < MAX_SOCKETS; number++) {
        struct sockaddr_un address;
        socklen_t size = name_socket(store, number, &address);
        int fd = new_socket();
        if (fd < 0)
            return error_errno(errno, "cannot make a socket");
        if (connect(fd, (struct sockaddr *)&address, size) == 0 && is_trusted(fd))
            error_keep(&first, await_answer(fd));
        (void)close(fd);
    }
    return error_raise(&first);
}
