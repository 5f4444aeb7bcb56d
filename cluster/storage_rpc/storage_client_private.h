/* The insides of the storage client, and how its files get a call to the right server. */
#pragma once

#include "cluster/rpc/storage_api.h"
#include "cluster/storage_rpc/storage_client.h"

struct storage_client {
    struct transport transport;
    const struct env *env;
    struct network *network;
    struct members *members;
    struct coordinator *coordinator;
    struct own_server own;
    struct prover prover; /* zeroed on a storage server */
    atomic_bool stopping;
    struct probes *probes;
    struct monitor *searching; /* guards all below */
    struct search_result *results;
    uint64_t searched_version; /* of the membership, at the last search */
    int64_t searched_since_ns; /* when the first search at that version ended */
};

extern const struct disk_calls remote_disk_calls;
extern const struct chain_calls remote_chain_calls;
extern const struct admin_calls remote_admin_calls;

static inline struct storage_client *client_of(struct transport *transport)
{
    return CONTAINER_OF(transport, struct storage_client, transport);
}

static inline void header_set_prefix(Pb__StorageHeader *header, struct prefix prefix)
{
    header->prefix_bits = prefix.bits;
    header->prefix_length = prefix.length;
}

/* Sends a call to the server that the map gives the disk to. */
status send_to_disk(struct transport *transport, struct rpc *call, uint32_t disk);

/* Sends a read of a disk to `host`, the server on which a search has found that disk. A failure is
 * ERR_RETRY. */
status send_to_host(struct transport *transport, struct rpc *call, uint32_t disk, uint32_t host);

/* Sends a read of a disk to its own server, and then to each host. If a host answers, `host` is set
 * to it, unless that is NULL. */
status send_to_any_copy(struct transport *transport, struct rpc *call, uint32_t disk,
                        uint32_t *host);

/* Sends a call to a supernode's writer, and tries again for a few seconds while writers change.
 * Unless it `needs_writer`, any server of the supernode may stand in for one that is away. */
status send_to_chain(struct transport *transport, struct rpc *call, struct prefix prefix,
                     bool needs_writer);

/* The server in this process if it has the disk, and no other is known to; or NULL. */
struct transport *own_server_of(struct transport *transport, uint32_t disk);

/* Asks a server for the state of its disks, and tells the coordinator. */
void take_inventory(struct storage_client *client, const struct map *map, uint32_t server);

/* Sets client->probes, which need stopping even after a failure. */
status probes_start(struct storage_client *client);

/* Waits for the probes under way, and frees all. Takes NULL. */
void probes_stop(struct probes *probes);

/* The transport's `search`. If `out` is NULL only the moved disks matter, and a recent search for
 * any chain has found those. */
status storage_client_search(struct transport *transport, struct prefix prefix,
                             struct holdings *out);
void forget_search_results(struct storage_client *client);
