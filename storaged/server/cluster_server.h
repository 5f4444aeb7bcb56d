/* This starts and stops a storage server in a cluster: it opens its disks, takes its lease, and
 * serves the network. */
#pragma once

#include "cluster/calls/driver_interface.h"
#include "cluster/membership/consensus.h"
#include "proto/store_settings.h"

struct storage_settings {
    const char *node;    /* the machine; servers that share one give the same name */
    const char *address; /* where others reach it */
    const char *listen;  /* what it binds */
    const char *state;   /* a folder for its key and its index */
    const struct disk_setting *disks;
    size_t disk_count;
    struct driver_interface *drivers; /* may be NULL */
    unsigned data_port;               /* 0 lets the system choose */
};

/* Gives the server a key, labels its new disks, and enters both in the map. Repeating this is
 * harmless, and records a new address or disk. The server must not be running. */
status storage_node_enrol(const struct env *env, struct consensus *consensus,
                          const struct storage_settings *settings);

struct storage_node;

/* Returns once it serves. If it cannot reach etcd it serves reads, by the map on its disks.
 * From then on it looks after itself, as supervisor.h says. `consensus`, `fabric` and the settings'
 * strings must outlive it. ERR_REFUSED if the server is not enrolled. */
status storage_node_start(const struct env *env, const struct fabric *fabric,
                          struct consensus *consensus, const struct storage_settings *settings,
                          struct storage_node **out);

/* Gives up its lease, so that others take over at once. Takes NULL. */
void storage_node_stop(struct storage_node *node);
