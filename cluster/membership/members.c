/* Reads the map and the leases from etcd, and changes the map. */
#include "cluster/membership/members_private.h"

#include "proto/storage.pb-c.h"

#include <stdlib.h>

enum {
    CHANGE_TRIES = 50
};

static const int64_t catch_up_pause_ns = 20 * MILLISECOND_NS;

static struct map *members_map(struct coordinator *coordinator)
{
    struct members *members = members_of(coordinator);
    monitor_lock(members->monitor);
    struct map *map = map_retain(members->map);
    monitor_unlock(members->monitor);
    return map;
}

/* With the monitor held. */
static status adopt_map(struct members *members, struct map *map)
{
    if (members->map && !map_same_store(map, members->map))
        return error_new(ERR_UNAVAILABLE,
                         "etcd holds the map of another store; check 'store' in [etcd], or if "
                         "etcd has lost this one, run 'sherd recover'");
    if (members->map && (map_version(map) < map_version(members->map) ||
                         map_disk_count(map) < members->disks.count))
        return error_new(ERR_UNAVAILABLE, "etcd holds an older map than ours; if etcd was restored "
                                          "from a backup, run 'sherd recover'");
    TRY(ARRAY_RESERVE(&members->disks, map_disk_count(map)));
    for (size_t i = 0; i < members->disks.count; i++) {
        if (map_disk(map, i)->duty != map_disk(members->map, i)->duty)
            members_note_change(members, i);
        if (map_disk(map, i)->server == map_disk(members->map, i)->server)
            continue;
        /* What we heard from its old server no longer holds. */
        members->disks.items[i].hosts.count = 0;
        members->disks.items[i].state = DISK_OK;
        members_note_change(members, i);
    }
    while (members->disks.count < map_disk_count(map))
        members->disks.items[members->disks.count++] =
            (struct member_disk){.state = DISK_OK, .version = ++members->version};
    map_release(members->map);
    members->map = map_retain(map);
    return OK;
}

static status read_announcements(struct members *members, struct member_disk *disks)
{
    const struct consensus_state *agreed = &members->agreed;
    for (size_t i = 0; i < agreed->announcements.count; i++) {
        const struct announcement *each = &agreed->announcements.items[i];
        Pb__Announcement *said;
        TRY(message_unpack(&pb__announcement__descriptor,
                           (struct slice){agreed->bytes.data + each->at, each->size}, &said));
        for (size_t d = 0; d < said->n_disks; d++)
            if (said->disks[d] < map_disk_count(members->map) &&
                map_disk(members->map, said->disks[d])->server == each->server)
                disks[said->disks[d]] = (struct member_disk){
                    DISK_OK, DISK_FLAG_LEASED | (said->isolated ? 0 : DISK_FLAG_MAY_LEAD),
                    .boot = said->boot};
        status code = said->is_proxy ? proxy_list_note(&members->proxies, each->server, said) : OK;
        message_free(said);
        TRY(code);
    }
    proxy_list_expire(&members->proxies, env_now_ns(members->env));
    return OK;
}

/* With the monitor held. */
static status adopt_leases(struct members *members)
{
    struct member_disk *found = calloc(members->disks.count + 1, sizeof *found);
    status code = found ? read_announcements(members, found) : error_memory();
    for (size_t i = 0; code == OK && i < members->disks.count; i++) {
        struct member_disk *disk = &members->disks.items[i];
        if (disk->boot != found[i].boot)
            members_note_change(members, i);
        members->version += disk->agreed != found[i].agreed;
        disk->boot = found[i].boot;
        disk->agreed = found[i].agreed;
    }
    free(found);
    return code;
}

static status explain_no_store(const struct members *members)
{
    if (members->map)
        return error_new(ERR_UNAVAILABLE, "etcd has lost this store's map; 'sherd recover' "
                                          "restores it from a disk");
    return error_new(ERR_UNAVAILABLE,
                     "etcd holds no store of this name; if it has lost one, 'sherd recover' "
                     "restores it from a disk; only a new store needs 'sherd cluster create'");
}

/* With `reading` held, as is the next. */
static status fetch_agreed(struct members *members, bool expects_change)
{
    struct consensus *consensus = members->consensus;
    bool holds = false;
    if (!expects_change && members->revision)
        TRY(consensus->ops->confirm(consensus, &members->agreed, &holds));
    if (holds)
        return OK;
    members->tried_ns = env_now_ns(members->env);
    return consensus->ops->read(consensus, members->revision, &members->agreed);
}

static status read_consensus(struct members *members, bool expects_change)
{
    struct consensus_state *agreed = &members->agreed;
    SCOPED_MAP *map = NULL;
    members->tried_ns = env_now_ns(members->env);
    status code = fetch_agreed(members, expects_change);
    int64_t started_ns = members->tried_ns;
    bool is_map_lost = code == OK && agreed->revision == 0;
    if (is_map_lost)
        code = explain_no_store(members);
    if (code == OK && agreed->revision != members->revision)
        code = map_decode(buffer_slice(&agreed->map), &map);

    monitor_lock(members->monitor);
    if (code == OK && map)
        code = adopt_map(members, map);
    if (code == OK)
        code = adopt_leases(members);
    if (code == OK) {
        members->revision = agreed->revision;
        if (!members_is_current(members)) {
            members->contact_ns = started_ns;
            members->is_settled = false;
        }
        members->has_agreed = true;
        members->confirmed_ns = started_ns;
    }
    /* An etcd that was made anew counts its revisions from the start. */
    members->revision = code == OK ? members->revision : 0;
    members->moment = code == OK ? agreed->moment : 0;
    members->is_map_lost = is_map_lost;
    members->absence.code = OK;
    error_keep(&members->absence, code);
    monitor_unlock(members->monitor);
    return code;
}

status members_read(struct members *members, bool expects_change)
{
    monitor_lock(members->reading);
    status code = read_consensus(members, expects_change);
    monitor_unlock(members->reading);
    return code;
}

static bool is_behind(struct members *members, uint64_t version)
{
    monitor_lock(members->monitor);
    bool behind = map_version(members->map) < version && members->absence.code == OK;
    monitor_unlock(members->monitor);
    return behind;
}

void members_catch_up(struct members *members, uint64_t version)
{
    if (!is_behind(members, version))
        return;
    monitor_lock(members->reading);
    if (is_behind(members, version)) {
        /* A caller may name a version that never comes. */
        int64_t early_ns = members->tried_ns + catch_up_pause_ns - env_now_ns(members->env);
        if (early_ns > 0)
            env_sleep_ns(members->env, early_ns);
        (void)read_consensus(members, true);
    }
    monitor_unlock(members->reading);
}

/* Sets `lost` if another change came first. */
static status try_change(struct members *members, map_edit edit, void *context, bool *lost)
{
    SCOPED_MAP *draft = NULL;
    SCOPED_BUFFER bytes = {0};
    monitor_lock(members->reading);
    status code = read_consensus(members, true);
    int64_t revision = members->revision;
    if (code == OK)
        code = map_copy(members->map, &draft);
    monitor_unlock(members->reading);
    if (code == OK)
        code = edit(context, draft);
    if (code == OK) {
        map_header(draft)->version++;
        map_header(draft)->changed_ns = env_wall_ns(members->env);
        code = map_check(draft);
    }
    if (code == OK)
        code = map_encode(draft, &bytes);
    *lost = false;
    if (code == OK) {
        code = members->consensus->ops->swap(members->consensus, revision, buffer_slice(&bytes));
        *lost = code == ERR_EXISTS;
    }
    return code == OK ? members_read(members, true) : code;
}

static status members_change(struct coordinator *coordinator, map_edit edit, void *context)
{
    struct members *members = members_of(coordinator);
    for (unsigned tries = 1; tries <= CHANGE_TRIES; tries++) {
        bool lost;
        status code = try_change(members, edit, context, &lost);
        if (!lost)
            return code;
        uint8_t chance;
        env_random(members->env, &chance, sizeof chance);
        env_sleep_ns(members->env, MIN(tries, 16) * MILLISECOND_NS * chance / 64);
    }
    return error_new(ERR_UNAVAILABLE, "the map keeps changing");
}

static void members_refresh(struct coordinator *coordinator)
{
    members_catch_up(members_of(coordinator), UINT64_MAX);
}

static void members_hold(struct coordinator *coordinator, uint64_t generation)
{
    struct members *members = members_of(coordinator);
    monitor_lock(members->monitor);
    members->held_generation = generation;
    monitor_unlock(members->monitor);
}

static uint64_t members_oldest_job(struct coordinator *coordinator)
{
    struct members *members = members_of(coordinator);
    monitor_lock(members->monitor);
    uint64_t generation = members->proxies.oldest_job;
    monitor_unlock(members->monitor);
    return generation;
}

bool members_have_agreed(struct members *members)
{
    monitor_lock(members->monitor);
    bool has_agreed = members->has_agreed;
    monitor_unlock(members->monitor);
    return has_agreed;
}

status members_list_recipients(struct members *members, struct public_keys *out)
{
    monitor_lock(members->monitor);
    status code = proxy_list_recipients(&members->proxies, out);
    monitor_unlock(members->monitor);
    return code;
}

status members_new(const struct env *env, struct consensus *consensus, struct map *known,
                   struct members **out)
{
    static const struct coordinator_ops ops = {
        members_map,        members_change,      members_disk_flags, members_describe_absent,
        members_membership, members_may_claim,   members_refresh,    members_hold,
        members_oldest_job, members_disk_version};
    struct members *members = malloc(sizeof *members);
    if (!members)
        return error_memory();
    *members = (struct members){.coordinator = {&ops},
                                .env = env,
                                .consensus = consensus,
                                .server = NO_SERVER,
                                .announcer = NO_SERVER,
                                .held_generation = NO_JOB,
                                .reading = monitor_new(env),
                                .monitor = monitor_new(env)};
    status code = members->reading && members->monitor ? OK : error_memory();
    if (code == OK && known)
        code = adopt_map(members, known);
    if (code == OK && (code = members_read(members, true)) == ERR_UNAVAILABLE && known)
        code = OK;
    if (code == OK)
        *out = members;
    else
        members_free(members);
    return code;
}

void members_free(struct members *members)
{
    if (!members)
        return;
    ticker_stop(members->ticker);
    if (members->announcer != NO_SERVER)
        members->consensus->ops->withdraw(members->consensus);
    consensus_state_free(&members->agreed);
    free(members->disks.items);
    free(members->proxies.entries.items);
    map_release(members->map);
    monitor_free(members->reading);
    monitor_free(members->monitor);
    free(members);
}

struct coordinator *members_coordinator(struct members *members)
{
    return &members->coordinator;
}
