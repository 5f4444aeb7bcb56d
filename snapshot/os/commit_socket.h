/* How the programs of one machine wait for its mounted volumes to commit.
 *
 * Linux ends an unmount before the file system hears of it, so the next command could miss the last
 * commit, and the next mount could fence it. Each volume therefore listens on an abstract socket,
 * its door, and answers a knock once it has committed. Both sides heed only their own user and
 * root. */
#pragma once

#include "base/error.h"
#include "client/include/sherd.h"

/* Gives a descriptor that is readable while someone knocks. The caller closes it. */
status commit_socket_open(sherd_store *store, int *commit_socket);

/* Gives the next visitor, or -1. */
int commit_socket_accept(int commit_socket);

/* Tells the visitor how the commit went, and closes its descriptor. */
void commit_socket_reply(int client, status result);

/* Returns once every volume of the store that is mounted here has committed. It fails if one could
 * not, or took too long. */
status commit_socket_request(sherd_store *store);
