/* Follows etcd, and renews our own lease. A watch brings word of changes. A poll confirms that none
 * was missed, and only a poll or a read makes the map count as current. */
#include "cluster/membership/members_private.h"
#include "proto/storage.pb-c.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const int64_t complaint_pause_ns = 60 * SECOND_NS;
static const int64_t poll_pause_ns = 400 * MILLISECOND_NS;
/* The changes within this time cost one read. */
static const int64_t watch_pause_ns = 100 * MILLISECOND_NS;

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
    if (said.is_proxy)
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

/* An etcd that was away may come back empty, or refuse us, and each needs its own advice. But the
 * words also change with the member that was asked, so they are not logged at every change. */
static void log_outcome(struct members *members, status code)
{
    monitor_lock(members->monitor);
    status kind = code != OK && members->is_map_lost ? ERR_MISSING : code;
    monitor_unlock(members->monitor);
    struct error *last = &members->complaint;
    int64_t now_ns = env_now_ns(members->env);
    if (kind == last->code && (kind == OK || now_ns - members->complained_ns < complaint_pause_ns ||
                               strcmp(last->message, error_message()) == 0))
        return;
    last->code = OK;
    error_keep(last, kind);
    members->complained_ns = now_ns;
    if (kind == OK)
        env_log(members->env, LOG_INFO, "etcd is back");
    else
        env_log(members->env, LOG_WARNING, "going on without etcd: %s", last->message);
}

static void poll_and_renew(struct members *members, bool has_news)
{
    /* The map first, so that we never announce in another store. */
    status code = members_read(members, has_news);
    if (code == OK)
        code = announce(members);
    log_outcome(members, code);
    announce_loss(members);
}

static void follow(void *context)
{
    struct members *members = context;
    monitor_lock(members->monitor);
    int64_t moment = members->moment;
    monitor_unlock(members->monitor);
    bool has_news = members->consensus->ops->has_news(members->consensus, moment);
    if (env_now_ns(members->env) >= members->poll_ns) {
        poll_and_renew(members, has_news);
        members->poll_ns = env_now_ns(members->env) + poll_pause_ns;
    } else if (has_news) {
        /* The next poll reports a failure. */
        (void)members_read(members, true);
    }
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

status members_follow(struct members *members, uint32_t server)
{
    monitor_lock(members->monitor);
    members->server = server;
    monitor_unlock(members->monitor);
    while (!members->boot)
        env_random(members->env, &members->boot, sizeof members->boot);
    members->announcer = server != NO_SERVER ? server : (uint32_t)(members->boot >> 34) | bit(31);
    return ticker_start(members->env, watch_pause_ns, follow, members, &members->ticker);
}
