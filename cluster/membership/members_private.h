/* The state of a cluster's coordinator, shared by the files members*.c. */
#pragma once

#include "base/ticker.h"
#include "cluster/membership/members.h"
#include "cluster/membership/proxy_list.h"

struct member_disk {
    enum disk_state state;
    unsigned agreed; /* DISK_FLAG_LEASED and DISK_FLAG_MAY_LEAD */
    uint64_t boot;
    uint64_t version; /* of the membership, when it last came or went */
    struct hosts hosts;
};

struct member_disks ARRAY_OF(struct member_disk);

struct members {
    struct coordinator coordinator;
    const struct env *env;
    struct consensus *consensus;
    struct ticker *ticker;
    uint32_t server;
    uint64_t boot;
    int64_t poll_ns;        /* when the next poll is due */
    struct error complaint; /* the failure that was last logged; OK after a success */
    int64_t complained_ns;
    const char *name;
    uint32_t announcer; /* the number under which we hold a lease; NO_SERVER before we follow */
    bool has_recipient;
    struct public_key recipient;

    struct monitor *reading; /* held through a read of etcd; guards these three */
    struct consensus_state agreed;
    int64_t revision;
    int64_t tried_ns;

    struct monitor *monitor; /* guards all below */
    struct map *map;
    struct member_disks disks;
    int64_t moment; /* of the last read; 0 if it failed */
    uint64_t version;
    uint64_t held_generation;
    struct proxy_list proxies;
    bool has_agreed, is_settled;
    bool is_map_lost; /* at the last read, etcd answered and held no map */
    int64_t confirmed_ns, contact_ns, flux_ends_ns;
    struct error absence; /* why the last read failed */
    char trouble[ERROR_MESSAGE_BYTES];
    bool has_stepped_down;
};

static inline struct members *members_of(struct coordinator *coordinator)
{
    return CONTAINER_OF(coordinator, struct members, coordinator);
}

/* With the monitor held. */
static inline void members_note_change(struct members *members, size_t disk)
{
    members->disks.items[disk].version = ++members->version;
}

/* Brings the map and the leases up to date. Unless it `expects_change`, it first asks only whether
 * there was one. */
status members_read(struct members *members, bool expects_change);

/* ---- members_disks.c ---- */

/* With the monitor held: whether etcd was read lately, and whether most of the disks that vote are
 * out of our reach. */
bool members_is_current(const struct members *members);
bool members_is_isolated(const struct members *members);

/* Operations of the coordinator. */
unsigned members_disk_flags(struct coordinator *coordinator, uint32_t disk);
uint64_t members_disk_version(struct coordinator *coordinator, uint32_t disk);
status members_describe_absent(struct coordinator *coordinator, uint32_t disk,
                               struct disk_status *out);
struct membership_view members_membership(struct coordinator *coordinator);
status members_may_claim(struct coordinator *coordinator);
