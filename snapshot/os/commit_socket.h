/* Lets a program ask the volumes that are mounted on this machine to commit, and wait until they
 * have.
 *
 * Linux ends an unmount before the file system hears of it, so the next command could miss the last
 * commit, and the next mount could fence it. Each volume therefore listens on an abstract socket,
 * and answers each connection once it has committed. Both sides trust only their own user and
 * root. */
#pragma once

#include "base/error.h"
#include "client/include/sherd.h"

/* Gives a descriptor that is readable while a request is waiting. The caller closes it. */
status commit_socket_open(sherd_store *store, int *commit_socket);

/* Gives the descriptor of the next waiting client, or -1. */
int commit_socket_accept(int commit_socket);

/* Tells the client how the commit went, and closes its descriptor. */
void commit_socket_reply(int client, status result);

/* Returns once every volume of the store that is mounted here has committed. It fails if one could
 * not, or took too long. */
status commit_socket_request(sherd_store *store);
