/* The coordinator of a cluster. It has the map and the leases from etcd, and knows which disks this
 * process can reach. Every call is thread-safe. */
#pragma once

#include "base/env.h"
#include "cluster/membership/consensus.h"
#include "cluster/membership/coordinator.h"
#include "cluster/membership/key_handover.h"

#define NO_SERVER UINT32_MAX

struct members;

/* Starts from `known`, or if that is NULL from the agreed map, which must then be readable. */
status members_new(const struct env *env, struct consensus *consensus, struct map *known,
                   struct members **out);

/* Gives up the lease. Takes NULL. */
void members_free(struct members *members);

/* From here on it follows etcd, and holds a lease for `server`, or with NO_SERVER for a proxy's
 * jobs. */
status members_follow(struct members *members, uint32_t server);

/* For a proxy, before it follows: the key to which a changed keyring is to be handed over. */
void members_set_recipient(struct members *members, const struct public_key *recipient);

/* For a proxy, before it follows: the name under which `status` lists it. It is borrowed. */
void members_set_name(struct members *members, const char *name);

/* For a storage server: announces what is wrong with it, or with "" that nothing is. While it has
 * stepped down it announces no disks, and afterwards the others treat it as restarted. */
void members_set_trouble(struct members *members, const char *trouble, bool has_stepped_down);

/* Appends those of the proxies that are there, or were a moment ago. */
status members_list_recipients(struct members *members, struct public_keys *out);

struct coordinator *members_coordinator(struct members *members);

/* Tries to get a map of at least this version, unless etcd is known to be away. */
void members_catch_up(struct members *members, uint64_t version);

/* Whether etcd has been read since the start. Until then, the map may be older than a fence that
 * this server honoured before it restarted. */
bool members_have_agreed(struct members *members);

/* Records what a call or a probe has found. `cause` explains any state but DISK_OK. */
void members_note_disk(struct members *members, uint32_t disk, enum disk_state state,
                       const char *cause);
enum disk_state members_disk_state(struct members *members, uint32_t disk);

/* The servers, other than the map's, at which a search has found a disk or a copy of it. */
struct hosts {
    uint32_t servers[3];
    unsigned count;
};

/* Records that a server has a disk, or has it no more. Either number may be any. */
void members_note_host(struct members *members, uint32_t disk, uint32_t server, bool has_it);

/* Whether the results of searches are to be used. A storage server that can reach etcd may write,
 * so it goes by the map alone. */
bool members_heed_hosts(struct members *members);
struct hosts members_hosts(struct members *members, uint32_t disk);
