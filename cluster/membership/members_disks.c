/* What this process knows of each disk, and whether enough of them are there to write. */
#include "cluster/membership/members_private.h"

static const int64_t current_ns = 2 * SECOND_NS;
/* Servers that start together wait this long for each other before they move components. */
static const int64_t grace_ns = 5 * SECOND_NS;

/* With the monitor held, as are the next three. */
bool members_is_current(const struct members *members)
{
    return members->has_agreed && env_now_ns(members->env) - members->confirmed_ns < current_ns;
}

static bool heeds_hosts(const struct members *members)
{
    return members->server == NO_SERVER || !members_is_current(members);
}

static size_t count_working_voters(const struct members *members, unsigned agreed)
{
    size_t count = 0;
    for (uint32_t i = 0; i < members->disks.count; i++)
        count += map_disk_votes(members->map, i) && members->disks.items[i].state == DISK_OK &&
                 (members->disks.items[i].agreed & agreed) == agreed;
    return count;
}

bool members_is_isolated(const struct members *members)
{
    return 2 * count_working_voters(members, 0) < map_count_voters(members->map, NULL);
}

unsigned members_disk_flags(struct coordinator *coordinator, uint32_t disk)
{
    struct members *members = members_of(coordinator);
    unsigned disk_flags = 0;
    monitor_lock(members->monitor);
    if (disk < members->disks.count && !map_disk_is_removed(members->map, disk)) {
        const struct member_disk *known = &members->disks.items[disk];
        disk_flags = known->agreed | (known->state == DISK_OK ? DISK_FLAG_UP : 0);
        if (known->state != DISK_OK && known->hosts.count && heeds_hosts(members))
            disk_flags = (disk_flags & ~DISK_FLAG_LEASED) | DISK_FLAG_UP | DISK_FLAG_MOVED;
        if (map_disk(members->map, disk)->server == members->server)
            disk_flags |= DISK_FLAG_OURS;
    }
    monitor_unlock(members->monitor);
    return disk_flags;
}

uint64_t members_disk_version(struct coordinator *coordinator, uint32_t disk)
{
    struct members *members = members_of(coordinator);
    monitor_lock(members->monitor);
    uint64_t version = disk < members->disks.count ? members->disks.items[disk].version : 0;
    monitor_unlock(members->monitor);
    return version;
}

enum disk_state members_disk_state(struct members *members, uint32_t disk)
{
    monitor_lock(members->monitor);
    enum disk_state state =
        disk < members->disks.count ? members->disks.items[disk].state : DISK_ABSENT;
    monitor_unlock(members->monitor);
    return state;
}

status members_describe_absent(struct coordinator *coordinator, uint32_t disk,
                               struct disk_status *out)
{
    enum disk_state state = members_disk_state(members_of(coordinator), disk);
    SCOPED_MAP *map = coordinator_map(coordinator);
    status code = disk < map_disk_count(map) ? OK : error_new(ERR_INVALID, "there is no such disk");
    if (code == OK) {
        *out = (struct disk_status){.state = state == DISK_OK ? DISK_ABSENT : state,
                                    .capacity_bytes = map_disk(map, disk)->capacity_bytes};
        code = map_disk_path(map, disk, "", out->path);
    }
    return code;
}

void members_note_disk(struct members *members, uint32_t disk, enum disk_state state,
                       const char *cause)
{
    monitor_lock(members->monitor);
    ASSERT(disk < members->disks.count);
    bool news = (members->disks.items[disk].state == DISK_OK) != (state == DISK_OK);
    members->disks.items[disk].state = state;
    if (news)
        members_note_change(members, disk);
    if (news && state != DISK_OK)
        members->flux_ends_ns = env_now_ns(members->env) + grace_ns;
    struct map *map = map_retain(members->map);
    monitor_unlock(members->monitor);
    const Pb__Disk *named = map_disk(map, disk);
    if (news)
        env_log(members->env, state == DISK_OK ? LOG_INFO : LOG_WARNING, "disk %.*s of %s %s%s",
                (int)named->path.len, (const char *)named->path.data, named->node,
                state == DISK_OK ? "is back" : "is away: ", state == DISK_OK ? "" : cause);
    map_release(map);
}

void members_note_host(struct members *members, uint32_t disk, uint32_t server, bool has_it)
{
    bool news = false;
    monitor_lock(members->monitor);
    struct map *map = map_retain(members->map);
    if (disk < map_disk_count(map) && server < map_server_count(map) &&
        server != map_disk(map, disk)->server) {
        struct hosts *hosts = &members->disks.items[disk].hosts;
        unsigned i = 0;
        while (i < hosts->count && hosts->servers[i] != server)
            i++;
        news = has_it && i == hosts->count && i < COUNT_OF(hosts->servers);
        if (news) {
            hosts->servers[hosts->count++] = server;
        } else if (!has_it && i < hosts->count) {
            hosts->servers[i] = hosts->servers[--hosts->count];
            members_note_change(members, disk);
        }
    }
    monitor_unlock(members->monitor);
    if (news)
        env_log(members->env, LOG_INFO, "a search has found a disk of %s at %s",
                map_disk(map, disk)->node, map_server(map, server)->address);
    map_release(map);
}

bool members_heed_hosts(struct members *members)
{
    monitor_lock(members->monitor);
    bool heeds = heeds_hosts(members);
    monitor_unlock(members->monitor);
    return heeds;
}

struct hosts members_hosts(struct members *members, uint32_t disk)
{
    struct hosts hosts = {0};
    monitor_lock(members->monitor);
    if (disk < members->disks.count && heeds_hosts(members))
        hosts = members->disks.items[disk].hosts;
    monitor_unlock(members->monitor);
    return hosts;
}

struct membership_view members_membership(struct coordinator *coordinator)
{
    struct members *members = members_of(coordinator);
    monitor_lock(members->monitor);
    struct membership_view membership = {members->version, members_is_current(members),
                                         env_now_ns(members->env) < members->flux_ends_ns};
    monitor_unlock(members->monitor);
    return membership;
}

status members_may_claim(struct coordinator *coordinator)
{
    struct members *members = members_of(coordinator);
    status code = OK;
    monitor_lock(members->monitor);
    size_t usable = count_working_voters(members, DISK_FLAG_LEASED),
           total = map_count_voters(members->map, NULL);
    members->is_settled |=
        usable == total || env_now_ns(members->env) - members->contact_ns > grace_ns;
    if (!members_is_current(members))
        code = error_new(ERR_UNAVAILABLE, "no writer can take over without etcd%s%s",
                         members->absence.code ? ": " : "",
                         members->absence.code ? members->absence.message : "");
    else if (!members->is_settled)
        code = error_new(ERR_UNAVAILABLE, "the storage servers are still gathering");
    else if (2 * usable < total)
        code = error_new(ERR_UNAVAILABLE,
                         "only %zu of the store's %zu disks are usable, and writing takes half",
                         usable, total);
    monitor_unlock(members->monitor);
    return code;
}
