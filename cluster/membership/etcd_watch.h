/* Keeps a watch open on a range of etcd's keys, and tells how far they have changed. It is only a
 * hint to read them: changes are missed while it connects, and etcd 3.4 can lose some. For one
 * thread. */
#pragma once

#include "cluster/membership/etcd_gateway.h"

struct etcd_watch;

/* For the keys from `start` up to `end`, which is left out. Sends nothing yet. */
status etcd_watch_new(const struct env *env, struct gateway *gateway,
                      const struct etcd_settings *settings, const char *start, const char *end,
                      struct etcd_watch **out);

/* Takes NULL. */
void etcd_watch_free(struct etcd_watch *watch);

/* Takes in what has arrived, or goes on connecting, and never waits. Returns the revision of the
 * newest change that was reported since the last call, or 0. */
int64_t etcd_watch_poll(struct etcd_watch *watch);
