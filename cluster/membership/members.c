/* Follows etcd: reads the map and the leases, changes the map, and renews our own lease. */
#include "cluster/membership/members_private.h"

#include "proto/storage.pb-c.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    CHANGE_TRIES = 50
};

static const int64_t poll_pause_ns = 400 * MILLISECOND_NS;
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

/* With `reading` held. */
static status read_consensus(struct members *members)
{
    struct consensus_state *agreed = &members->agreed;
    SCOPED_MAP *map = NULL;
    int64_t started_ns = members->tried_ns = env_now_ns(members->env);
    status code = members->consensus->ops->read(members->consensus, members->revision, agreed);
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
    members->is_map_lost = is_map_lost;
    members->absence.code = OK;
    error_keep(&members->absence, code);
    monitor_unlock(members->monitor);
    return code;
}

static status refresh(struct members *members)
{
    monitor_lock(members->reading);
    status code = read_consensus(members);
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
        (void)read_consensus(members);
    }
    monitor_unlock(members->reading);
}

/* Sets `lost` if another change came first. */
static status try_change(struct members *members, map_edit edit, void *context, bool *lost)
{
    SCOPED_MAP *draft = NULL;
    SCOPED_BUFFER bytes = {0};
    monitor_lock(members->reading);
    status code = read_consensus(members);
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
    return code == OK ? refresh(members) : code;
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

static status announce(struct members *members)
{
    Pb__Announcement said = PB__ANNOUNCEMENT__INIT;
    struct ARRAY_OF(uint32_t) own = {0};
    SCOPED_BUFFER bytes = {0};
    status code = OK;
    monitor_lock(members->monitor);
    said.boot = members->boot;
    said.version = (char *)SHERD_VERSION;
    if (members->name)
        said.name = (char *)members->name;
    said.is_proxy = members->server == NO_SERVER;
    char trouble[sizeof members->trouble];
    said.trouble = memcpy(trouble, members->trouble, sizeof trouble);
    said.has_stepped_down = members->has_stepped_down;
    if (members->has_recipient)
        said.recipient = field_borrow(public_key_slice(&members->recipient));
    /* Until it hears of a later generation, it may open a job in this one. */
    said.oldest_job = MIN(members->held_generation, map_gc(members->map)->generation);
    said.isolated = members_is_isolated(members);
    for (uint32_t disk = 0; code == OK && disk < map_disk_count(members->map); disk++)
        if (map_disk(members->map, disk)->server == members->server &&
            members->disks.items[disk].state == DISK_OK && !members->has_stepped_down)
            code = ARRAY_PUSH(&own, disk);
    monitor_unlock(members->monitor);
    said.disks = own.items;
    said.n_disks = own.count;
    if (code == OK)
        code = message_pack(&said.base, &bytes);
    if (code == OK)
        code = members->consensus->ops->announce(members->consensus, members->announcer,
                                                 buffer_slice(&bytes));
    free(own.items);
    return code;
}

/* If etcd has lost the map, shows that the store is still there. */
static void announce_loss(struct members *members)
{
    monitor_lock(members->monitor);
    bool is_map_lost = members->is_map_lost;
    monitor_unlock(members->monitor);
    Pb__Announcement said = PB__ANNOUNCEMENT__INIT;
    said.awaits_recovery = true;
    SCOPED_BUFFER bytes = {0};
    if (is_map_lost && message_pack(&said.base, &bytes) == OK)
        (void)members->consensus->ops->announce(members->consensus, members->announcer,
                                                buffer_slice(&bytes));
}

static void follow(void *context)
{
    struct members *members = context;
    /* The map first, so that we never announce in another store. */
    status code = refresh(members);
    if (code == OK)
        code = announce(members);
    /* An etcd that was away may come back empty, or refuse us: each needs its own advice. */
    monitor_lock(members->monitor);
    unsigned complaint = code == OK ? 0 : members->is_map_lost ? ERR_MISSING : code;
    monitor_unlock(members->monitor);
    if (complaint && complaint != members->complaint)
        env_log(members->env, LOG_WARNING, "going on without etcd: %s", error_message());
    if (!complaint && members->complaint)
        env_log(members->env, LOG_INFO, "etcd is back");
    members->complaint = complaint;
    announce_loss(members);
}

void members_set_name(struct members *members, const char *name)
{
    members->name = name;
}

void members_set_trouble(struct members *members, const char *trouble, bool has_stepped_down)
{
    monitor_lock(members->monitor);
    (void)snprintf(members->trouble, sizeof members->trouble, "%s", trouble);
    if (members->has_stepped_down && !has_stepped_down)
        members->boot = MAX(members->boot + 1, 1);
    members->has_stepped_down = has_stepped_down;
    monitor_unlock(members->monitor);
}

void members_set_recipient(struct members *members, const struct public_key *recipient)
{
    members->recipient = *recipient;
    members->has_recipient = true;
}

status members_list_recipients(struct members *members, struct public_keys *out)
{
    monitor_lock(members->monitor);
    status code = proxy_list_recipients(&members->proxies, out);
    monitor_unlock(members->monitor);
    return code;
}

status members_follow(struct members *members, uint32_t server)
{
    monitor_lock(members->monitor);
    members->server = server;
    monitor_unlock(members->monitor);
    while (!members->boot)
        env_random(members->env, &members->boot, sizeof members->boot);
    members->announcer = server != NO_SERVER ? server : (uint32_t)(members->boot >> 34) | bit(31);
    return ticker_start(members->env, poll_pause_ns, follow, members, &members->ticker);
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
    if (code == OK && (code = refresh(members)) == ERR_UNAVAILABLE && known)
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
