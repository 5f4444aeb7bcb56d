#include "overlay/members.h"

#include "base/ticker.h"
#include "proto/storage.pb-c.h"

#include <stdlib.h>
#include <string.h>

enum {
    CHANGE_TRIES = 50
};

static const int64_t poll_pause_ns = 400 * MILLISECOND_NS;
static const int64_t current_ns = 2 * SECOND_NS;
static const int64_t catch_up_pause_ns = 20 * MILLISECOND_NS;
/* Servers that start together wait this long for each other before they move components. */
static const int64_t grace_ns = 5 * SECOND_NS;
/* The jobs of a proxy that is gone have this long to come to another. */
static const int64_t failover_ns = 10 * SECOND_NS;

struct member_disk {
    enum disk_state state;
    unsigned agreed; /* STANDING_LEASED and STANDING_LEADS */
    uint64_t boot;
    struct hosts hosts;
};

struct member_disks ARRAY_OF(struct member_disk);

/* A proxy, as it last announced itself. */
struct holder {
    uint32_t announcer;
    uint64_t oldest_job;
    bool is_seen;    /* by the read in hand */
    int64_t ends_ns; /* set by the first read that misses it */
    bool has_recipient;
    struct public_key recipient;
};

struct members {
    struct coordinator coordinator;
    const struct env *env;
    struct agreement *agreement;
    struct ticker *ticker;
    uint32_t server;
    uint64_t boot;
    bool complained;
    uint32_t announcer; /* the number under which we hold a lease; NO_SERVER before we follow */
    bool has_recipient;
    struct public_key recipient;

    struct monitor *reading; /* held through a read of the agreement; guards these three */
    struct agreed agreed;
    int64_t revision;
    int64_t tried_ns;

    struct monitor *monitor; /* guards all below */
    struct map *map;
    struct member_disks disks;
    uint64_t stamp;
    uint64_t held_generation, oldest_job;
    struct ARRAY_OF(struct holder) proxies;
    bool has_agreed, is_settled;
    int64_t confirmed_ns, contact_ns, flux_ends_ns;
    struct error absence; /* why the last read failed */
};

static struct members *members_of(struct coordinator *coordinator)
{
    return CONTAINER_OF(coordinator, struct members, coordinator);
}

static struct map *members_map(struct coordinator *coordinator)
{
    struct members *members = members_of(coordinator);
    monitor_lock(members->monitor);
    struct map *map = map_retain(members->map);
    monitor_unlock(members->monitor);
    return map;
}

/* With the monitor held, as are the next four. */
static bool is_current(const struct members *members)
{
    return members->has_agreed && env_now_ns(members->env) - members->confirmed_ns < current_ns;
}

static bool heeds_hosts(const struct members *members)
{
    return members->server == NO_SERVER || !is_current(members);
}

static size_t count_voters(const struct members *members)
{
    size_t count = 0;
    for (uint32_t i = 0; i < members->disks.count; i++)
        count += map_disk_votes(members->map, i);
    return count;
}

static size_t count_working_voters(const struct members *members, unsigned agreed)
{
    size_t count = 0;
    for (uint32_t i = 0; i < members->disks.count; i++)
        count += map_disk_votes(members->map, i) && members->disks.items[i].state == DISK_OK &&
                 (members->disks.items[i].agreed & agreed) == agreed;
    return count;
}

static status adopt_map(struct members *members, struct map *map)
{
    if (members->map && !map_same_store(map, members->map))
        return error_new(ERR_UNAVAILABLE, "etcd holds the map of another store");
    if (members->map &&
        (map->pb->version < members->map->pb->version || map->pb->n_disks < members->disks.count))
        return error_new(ERR_UNAVAILABLE, "etcd holds an older map than ours");
    TRY(ARRAY_RESERVE(&members->disks, map->pb->n_disks));
    for (size_t i = 0; i < members->disks.count; i++) {
        members->stamp += map->pb->disks[i]->duty != members->map->pb->disks[i]->duty;
        if (map->pb->disks[i]->server == members->map->pb->disks[i]->server)
            continue;
        /* What we heard from its old server no longer holds. */
        members->disks.items[i].hosts.count = 0;
        members->disks.items[i].state = DISK_OK;
        members->stamp++;
    }
    for (; members->disks.count < map->pb->n_disks; members->stamp++)
        members->disks.items[members->disks.count++] = (struct member_disk){.state = DISK_OK};
    map_release(members->map);
    members->map = map_retain(map);
    return OK;
}

static status note_proxy(struct members *members, uint32_t announcer, const Pb__Announcement *said)
{
    struct holder holder = {announcer, said->oldest_job, true, NO_DEADLINE,
                            .has_recipient = said->recipient.len == KEY_BYTES};
    if (holder.has_recipient)
        memcpy(holder.recipient.bytes, said->recipient.data, KEY_BYTES);
    for (size_t i = 0; i < members->proxies.count; i++) {
        if (members->proxies.items[i].announcer == announcer) {
            members->proxies.items[i] = holder;
            return OK;
        }
    }
    return ARRAY_PUSH(&members->proxies, holder);
}

static void find_oldest_job(struct members *members)
{
    int64_t now_ns = env_now_ns(members->env);
    size_t kept = 0;
    members->oldest_job = NO_JOB;
    for (size_t i = 0; i < members->proxies.count; i++) {
        struct holder holder = members->proxies.items[i];
        if (!holder.is_seen)
            holder.ends_ns = MIN(holder.ends_ns, now_ns + failover_ns);
        if (now_ns > holder.ends_ns)
            continue;
        holder.is_seen = false;
        members->oldest_job = MIN(members->oldest_job, holder.oldest_job);
        members->proxies.items[kept++] = holder;
    }
    members->proxies.count = kept;
}

static status read_announcements(struct members *members, struct member_disk *disks)
{
    const struct agreed *agreed = &members->agreed;
    const Pb__Map *pb = members->map->pb;
    for (size_t i = 0; i < agreed->announcements.count; i++) {
        const struct announcement *each = &agreed->announcements.items[i];
        Pb__Announcement *said;
        TRY(message_unpack(&pb__announcement__descriptor,
                           (struct slice){agreed->bytes.data + each->at, each->size}, &said));
        for (size_t d = 0; d < said->n_disks; d++)
            if (said->disks[d] < pb->n_disks && pb->disks[said->disks[d]]->server == each->server)
                disks[said->disks[d]] = (struct member_disk){
                    DISK_OK, STANDING_LEASED | (said->isolated ? 0 : STANDING_LEADS),
                    .boot = said->boot};
        status code = said->is_proxy ? note_proxy(members, each->server, said) : OK;
        message_free(said);
        TRY(code);
    }
    find_oldest_job(members);
    return OK;
}

/* With the monitor held. */
static status adopt_leases(struct members *members)
{
    struct member_disk *found = calloc(members->disks.count + 1, sizeof *found);
    status code = found ? read_announcements(members, found) : error_memory();
    for (size_t i = 0; code == OK && i < members->disks.count; i++) {
        struct member_disk *disk = &members->disks.items[i];
        members->stamp += disk->boot != found[i].boot;
        disk->boot = found[i].boot;
        disk->agreed = found[i].agreed;
    }
    free(found);
    return code;
}

/* With `reading` held. */
static status read_agreement(struct members *members)
{
    struct agreed *agreed = &members->agreed;
    struct map *map = NULL;
    int64_t started_ns = members->tried_ns = env_now_ns(members->env);
    status code = members->agreement->ops->read(members->agreement, members->revision, agreed);
    if (code == OK && agreed->revision == 0)
        code = error_new(ERR_UNAVAILABLE,
                         "etcd holds no store of this name; `sherd cluster create` makes one");
    if (code == OK && agreed->revision != members->revision)
        code = map_decode(buffer_slice(&agreed->map), &map);

    monitor_lock(members->monitor);
    if (code == OK && map)
        code = adopt_map(members, map);
    if (code == OK)
        code = adopt_leases(members);
    if (code == OK) {
        members->revision = agreed->revision;
        if (!is_current(members)) {
            members->contact_ns = started_ns;
            members->is_settled = false;
        }
        members->has_agreed = true;
        members->confirmed_ns = started_ns;
    }
    /* An etcd that was made anew counts its revisions from the start. */
    members->revision = code == OK ? members->revision : 0;
    members->absence.code = OK;
    error_keep(&members->absence, code);
    monitor_unlock(members->monitor);
    map_release(map);
    return code;
}

static status refresh(struct members *members)
{
    monitor_lock(members->reading);
    status code = read_agreement(members);
    monitor_unlock(members->reading);
    return code;
}

static bool is_behind(struct members *members, uint64_t version)
{
    monitor_lock(members->monitor);
    bool behind = members->map->pb->version < version && members->absence.code == OK;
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
        (void)read_agreement(members);
    }
    monitor_unlock(members->reading);
}

/* Sets `lost` if another change came first. */
static status try_change(struct members *members, map_edit edit, void *context, bool *lost)
{
    struct map *draft = NULL;
    struct buffer bytes = {0};
    monitor_lock(members->reading);
    status code = read_agreement(members);
    int64_t revision = members->revision;
    if (code == OK)
        code = map_copy(members->map, &draft);
    monitor_unlock(members->reading);
    if (code == OK)
        code = edit(context, draft);
    if (code == OK) {
        draft->pb->version++;
        draft->pb->changed_ns = env_wall_ns(members->env);
        code = map_check(draft);
    }
    if (code == OK)
        code = message_pack(&draft->pb->base, &bytes);
    *lost = false;
    if (code == OK) {
        code = members->agreement->ops->swap(members->agreement, revision, buffer_slice(&bytes));
        *lost = code == ERR_EXISTS;
    }
    buffer_free(&bytes);
    map_release(draft);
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

static unsigned members_standing(struct coordinator *coordinator, uint32_t disk)
{
    struct members *members = members_of(coordinator);
    unsigned standing = 0;
    monitor_lock(members->monitor);
    if (disk < members->disks.count &&
        members->map->pb->disks[disk]->duty != PB__DISK_DUTY__DUTY_REMOVED) {
        const struct member_disk *known = &members->disks.items[disk];
        standing = known->agreed | (known->state == DISK_OK ? STANDING_UP : 0);
        if (known->state != DISK_OK && known->hosts.count && heeds_hosts(members))
            standing = (standing & ~STANDING_LEASED) | STANDING_UP | STANDING_MOVED;
        if (members->map->pb->disks[disk]->server == members->server)
            standing |= STANDING_OURS;
    }
    monitor_unlock(members->monitor);
    return standing;
}

enum disk_state members_disk_state(struct members *members, uint32_t disk)
{
    monitor_lock(members->monitor);
    enum disk_state state =
        disk < members->disks.count ? members->disks.items[disk].state : DISK_ABSENT;
    monitor_unlock(members->monitor);
    return state;
}

static status members_describe_absent(struct coordinator *coordinator, uint32_t disk,
                                      struct disk_status *out)
{
    enum disk_state state = members_disk_state(members_of(coordinator), disk);
    struct map *map = members_map(coordinator);
    status code = disk < map->pb->n_disks ? OK : error_new(ERR_INVALID, "there is no such disk");
    if (code == OK) {
        *out = (struct disk_status){.state = state == DISK_OK ? DISK_ABSENT : state,
                                    .capacity_bytes = map->pb->disks[disk]->capacity_bytes};
        code = map_disk_path(map, disk, "", out->path);
    }
    map_release(map);
    return code;
}

void members_note_disk(struct members *members, uint32_t disk, enum disk_state state,
                       const char *cause)
{
    monitor_lock(members->monitor);
    ASSERT(disk < members->disks.count);
    bool news = (members->disks.items[disk].state == DISK_OK) != (state == DISK_OK);
    members->disks.items[disk].state = state;
    members->stamp += news;
    if (news && state != DISK_OK)
        members->flux_ends_ns = env_now_ns(members->env) + grace_ns;
    struct map *map = map_retain(members->map);
    monitor_unlock(members->monitor);
    const Pb__Disk *named = map->pb->disks[disk];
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
    if (disk < map->pb->n_disks && server < map->pb->n_servers &&
        server != map->pb->disks[disk]->server) {
        struct hosts *hosts = &members->disks.items[disk].hosts;
        unsigned i = 0;
        while (i < hosts->count && hosts->servers[i] != server)
            i++;
        news = has_it && i == hosts->count && i < COUNT_OF(hosts->servers);
        if (news) {
            hosts->servers[hosts->count++] = server;
        } else if (!has_it && i < hosts->count) {
            hosts->servers[i] = hosts->servers[--hosts->count];
            members->stamp++;
        }
    }
    monitor_unlock(members->monitor);
    if (news)
        env_log(members->env, LOG_INFO, "a search has found a disk of %s at %s",
                map->pb->disks[disk]->node, map->pb->servers[server]->address);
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

static struct outlook members_outlook(struct coordinator *coordinator)
{
    struct members *members = members_of(coordinator);
    monitor_lock(members->monitor);
    struct outlook outlook = {members->stamp, is_current(members),
                              env_now_ns(members->env) < members->flux_ends_ns};
    monitor_unlock(members->monitor);
    return outlook;
}

static status members_may_claim(struct coordinator *coordinator)
{
    struct members *members = members_of(coordinator);
    status code = OK;
    monitor_lock(members->monitor);
    size_t usable = count_working_voters(members, STANDING_LEASED), total = count_voters(members);
    members->is_settled |=
        usable == total || env_now_ns(members->env) - members->contact_ns > grace_ns;
    if (!is_current(members))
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
    uint64_t generation = members->oldest_job;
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
    struct buffer bytes = {0};
    status code = OK;
    monitor_lock(members->monitor);
    said.boot = members->boot;
    said.is_proxy = members->server == NO_SERVER;
    if (members->has_recipient)
        said.recipient = field_borrow(public_key_slice(&members->recipient));
    /* Until it hears of a later generation, it may open a job in this one. */
    said.oldest_job = MIN(members->held_generation, members->map->pb->generation);
    said.isolated = 2 * count_working_voters(members, 0) < count_voters(members);
    for (uint32_t disk = 0; code == OK && disk < members->map->pb->n_disks; disk++)
        if (members->map->pb->disks[disk]->server == members->server &&
            members->disks.items[disk].state == DISK_OK)
            code = ARRAY_PUSH(&own, disk);
    monitor_unlock(members->monitor);
    said.disks = own.items;
    said.n_disks = own.count;
    if (code == OK)
        code = message_pack(&said.base, &bytes);
    if (code == OK)
        code = members->agreement->ops->announce(members->agreement, members->announcer,
                                                 buffer_slice(&bytes));
    free(own.items);
    buffer_free(&bytes);
    return code;
}

static void follow(void *context)
{
    struct members *members = context;
    /* The map first, so that we never announce in another store. */
    status code = refresh(members);
    if (code == OK)
        code = announce(members);
    if (code != OK && !members->complained)
        env_log(members->env, LOG_WARNING, "going on without etcd: %s", error_message());
    if (code == OK && members->complained)
        env_log(members->env, LOG_INFO, "etcd is back");
    members->complained = code != OK;
}

void members_set_recipient(struct members *members, const struct public_key *recipient)
{
    members->recipient = *recipient;
    members->has_recipient = true;
}

status members_list_recipients(struct members *members, struct public_keys *out)
{
    status code = OK;
    monitor_lock(members->monitor);
    for (size_t i = 0; code == OK && i < members->proxies.count; i++)
        if (members->proxies.items[i].has_recipient)
            code = ARRAY_PUSH(out, members->proxies.items[i].recipient);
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

status members_new(const struct env *env, struct agreement *agreement, struct map *known,
                   struct members **out)
{
    static const struct coordinator_ops ops = {
        members_map,       members_change,    members_standing, members_describe_absent,
        members_outlook,   members_may_claim, members_refresh,  members_hold,
        members_oldest_job};
    struct members *members = malloc(sizeof *members);
    if (!members)
        return error_memory();
    *members = (struct members){.coordinator = {&ops},
                                .env = env,
                                .agreement = agreement,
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
        members->agreement->ops->withdraw(members->agreement);
    agreed_free(&members->agreed);
    free(members->disks.items);
    free(members->proxies.items);
    map_release(members->map);
    monitor_free(members->reading);
    monitor_free(members->monitor);
    free(members);
}

struct coordinator *members_coordinator(struct members *members)
{
    return &members->coordinator;
}
