#include "cli/trial/trial_launch.h"

#include "client/admin.h"
#include "cluster/map/placement.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define START_NS (90 * SECOND_NS)
#define POLL_NS (40 * MILLISECOND_NS)
#define DAEMON_STOP_NS (30 * SECOND_NS)
/* The last members of an etcd would wait for long to hand over, and a kill costs it nothing. */
#define ETCD_STOP_NS (300 * MILLISECOND_NS)

static struct launched *launched_of(struct launch *launch, struct member member)
{
    return &launch->members[member.kind][member.number - 1];
}

status launch_start(struct launch *launch, struct member member)
{
    struct launched *launched = launched_of(launch, member);
    launched->is_wanted = true;
    if (launched->pid)
        return process_check(&launch->trial, member, launched->pid);
    struct process process = process_of(&launch->trial, member);
    if (process.state == PROCESS_ABSENT) {
        TRY(member.kind == MEMBER_PROXY ? trial_name_passphrase(&launch->trial, member) : OK);
        return process_start(&launch->trial, member, &launched->pid);
    }
    /* A pause that was only just asked for does not show yet. */
    (void)kill(process.pid, SIGCONT);
    return OK;
}

status launch_start_all(struct launch *launch, enum member_kind kind)
{
    for (unsigned number = 1; number <= launch->trial.counts[kind]; number++)
        TRY(launch_start(launch, (struct member){kind, number}));
    return OK;
}

/* ---- Waiting ---- */

static bool is_running(struct launch *launch, struct member member)
{
    return launched_of(launch, member)->is_wanted ||
           process_of(&launch->trial, member).state == PROCESS_RUNNING;
}

static bool has_quorum(struct launch *launch)
{
    unsigned count = launch->trial.counts[MEMBER_ETCD], running = 0;
    for (unsigned number = 1; number <= count; number++)
        running += is_running(launch, (struct member){MEMBER_ETCD, number});
    return 2 * running > count;
}

/* 0 if there is none. */
static unsigned running_proxy(struct launch *launch)
{
    for (unsigned number = 1; number <= launch->trial.counts[MEMBER_PROXY]; number++) {
        if (is_running(launch, (struct member){MEMBER_PROXY, number}))
            return number;
    }
    return 0;
}

/* `map` may be NULL. */
static status read_etcd_map(const struct etcd_settings *settings, struct map **map)
{
    struct consensus *consensus;
    TRY(etcd_open(env_system(), settings, &consensus));
    struct consensus_state agreed = {0};
    status code = consensus->ops->read(consensus, 0, &agreed);
    if (code == OK && map)
        code = map_decode(buffer_slice(&agreed.map), map);
    consensus_state_free(&agreed);
    consensus_close(consensus);
    return code;
}

static status ask_etcd(const struct trial *trial, unsigned number)
{
    struct etcd_settings settings = trial->etcd;
    settings.endpoints[0] = settings.endpoints[MIN(number, settings.endpoint_count) - 1];
    settings.endpoint_count = 1;
    return read_etcd_map(&settings, NULL);
}

static status ask_proxy(const struct trial *trial, unsigned number, Pb__StoreReport **report)
{
    sherd_options *options = sherd_options_new();
    if (!options)
        return error_memory();
    struct trial_path key = trial_path(trial, TRIAL_KEY_FILE);
    sherd_options_set_key_file(options, key.text);
    sherd_options_set_patience(options, 1);
    SCOPED_BUFFER location = {0};
    sherd_store *store = NULL;
    status code = trial_location(trial, number, &location);
    if (code == OK)
        code = sherd_open((const char *)location.data, options, &store);
    if (code == OK)
        code = admin_status(store, report);
    struct error failure = {0};
    error_keep(&failure, code);
    sherd_close(store);
    sherd_options_free(options);
    return error_raise(&failure);
}

static status stop_at_entry(void *context, const char *name, uint64_t size)
{
    (void)context, (void)name, (void)size;
    return ERR_EXISTS;
}

/* ERR_MISSING if waiting would not help. */
static status check_disk(const struct trial *trial, struct member node,
                         const Pb__StoreReport *report)
{
    enum disk_condition state = CONDITION_ABSENT;
    for (size_t i = 0; i < report->n_disks; i++) {
        if (strcmp(report->disks[i]->node, member_name(node).text) != 0)
            continue;
        if (disk_is_there(report->disks[i]))
            return OK;
        state = report->disks[i]->state;
    }
    struct trial_path disk = member_path(trial, node, "disk");
    bool may_come = (state == CONDITION_ABSENT || state == CONDITION_LOST) &&
                    vfs_system.list(&vfs_system, disk.text, stop_at_entry, NULL) == ERR_EXISTS;
    return error_new(may_come ? ERR_UNAVAILABLE : ERR_MISSING, "its disk is %s",
                     disk_condition_name(state));
}

/* Repairs the placement in `map`, and fails if that moves a component, or if a disk that serves has
 * none yet. */
static status check_homes(struct map *map, const bool *up)
{
    bool moved = false, waits = false, any_unused = false;
    for (size_t i = 0; !moved && i < map_supernode_count(map); i++) {
        Pb__Supernode *supernode = map_supernode(map, i);
        TRY(placement_repair(map, supernode, up, supernode->term + 1, 0, &moved));
        for (size_t c = 0; c < supernode->n_components; c++)
            waits |= component_last_stay(supernode->components[c])->standing_in_since_ns != 0;
    }
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        any_unused |= up[disk] && map_disk(map, disk)->duty == PB__DISK_DUTY__DUTY_SERVING &&
                      !map_disk_is_needed(map, disk);
    bool has_enough = map_supernode_count(map) * map_width(map) >= map_disk_count(map);
    return moved || (any_unused && has_enough && !waits)
               ? error_new(ERR_UNAVAILABLE, "components have yet to move")
               : OK;
}

static status check_joined(struct member node, const Pb__StoreReport *report)
{
    for (size_t i = 0; i < report->n_daemons; i++)
        if (report->daemons[i]->may_be_joining &&
            strcmp(report->daemons[i]->name, member_name(node).text) == 0)
            return error_new(ERR_UNAVAILABLE, "it has yet to reach etcd and the other nodes");
    return OK;
}

/* Until the writers have taken a node in, what they write does not count on it. */
static status check_layout(const struct map *agreed, struct member node,
                           const Pb__StoreReport *report)
{
    struct map *map;
    TRY(map_copy(agreed, &map));
    bool *up = calloc(map_disk_count(map), sizeof *up);
    status code = up ? OK : error_memory();
    size_t voters = 0, up_voters = 0;
    for (size_t i = 0; up && i < report->n_disks; i++)
        if (report->disks[i]->number < map_disk_count(map))
            up[report->disks[i]->number] =
                disk_is_there(report->disks[i]) && report->disks[i]->state != CONDITION_DRAINED;
    for (uint32_t disk = 0; up && disk < map_disk_count(map); disk++) {
        voters += map_disk_votes(map, disk);
        up_voters += map_disk_votes(map, disk) && up[disk];
    }
    /* With fewer than half, nothing is written. */
    if (code == OK && 2 * up_voters >= voters && (code = check_joined(node, report)) == OK)
        code = check_homes(map, up);
    free(up);
    map_release(map);
    return code;
}

static status check_node(const struct trial *trial, struct member node,
                         const Pb__StoreReport *report)
{
    struct map *map;
    TRY(read_etcd_map(&trial->etcd, &map));
    bool is_enrolled = false;
    for (size_t i = 0; i < map_disk_count(map); i++)
        is_enrolled |= strcmp(map_disk(map, i)->node, member_name(node).text) == 0 &&
                       map_disk(map, i)->duty != PB__DISK_DUTY__DUTY_REMOVED;
    status code = is_enrolled ? check_disk(trial, node, report)
                              : error_new(ERR_MISSING, "it was removed from the store");
    if (code == OK)
        code = check_layout(map, node, report);
    map_release(map);
    return code;
}

static status probe(struct launch *launch, struct member member)
{
    const struct trial *trial = &launch->trial;
    if (!has_quorum(launch))
        return error_new(ERR_MISSING, "etcd has too few members running");
    if (member.kind == MEMBER_ETCD)
        return ask_etcd(trial, member.number);
    unsigned proxy = member.kind == MEMBER_PROXY ? member.number : running_proxy(launch);
    if (proxy == 0)
        return error_new(ERR_MISSING, "no proxy is running");
    Pb__StoreReport *report = NULL;
    status code = ask_proxy(trial, proxy, &report);
    if (code == OK && member.kind == MEMBER_NODE)
        code = check_node(trial, member, report);
    message_free(report);
    return code;
}

/* One that was on its way out when we looked is started again here. */
static status keep_started(struct launch *launch)
{
    for (struct member member = {0}; member.kind < MEMBER_KINDS; member.kind++) {
        for (member.number = 1; member.number <= launch->trial.counts[member.kind];
             member.number++) {
            if (launched_of(launch, member)->is_wanted)
                TRY(launch_start(launch, member));
        }
    }
    return OK;
}

static status await_member(struct launch *launch, struct member member, int64_t deadline_ns)
{
    for (;;) {
        TRY(keep_started(launch));
        status code = probe(launch, member);
        if (code == ERR_MISSING || code == ERR_REFUSED) {
            terminal_message(&launch->session->terminal, "%s is started, but %s",
                             member_name(member).text, error_message());
            return OK;
        }
        if (code != ERR_UNAVAILABLE && code != ERR_RETRY)
            return code;
        if (env_now_ns(env_system()) >= deadline_ns)
            return error_wrap(code, "%s does not serve (see %s)", member_name(member).text,
                              member_path(&launch->trial, member, "log").text);
        env_sleep_ns(env_system(), POLL_NS);
    }
}

status launch_await(struct launch *launch)
{
    int64_t deadline_ns = env_now_ns(env_system()) + START_NS;
    for (struct member member = {0}; member.kind < MEMBER_KINDS; member.kind++) {
        for (member.number = 1; member.number <= launch->trial.counts[member.kind];
             member.number++) {
            if (launched_of(launch, member)->is_wanted)
                TRY(await_member(launch, member, deadline_ns));
        }
    }
    return keep_started(launch);
}

/* ---- Stopping ---- */

static status finish(struct launch *launch, struct member member, pid_t pid, int64_t deadline_ns)
{
    const struct trial *trial = &launch->trial;
    if (!process_await_end(pid, deadline_ns) && process_of(trial, member).pid == pid) {
        if (member.kind != MEMBER_ETCD)
            terminal_message(&launch->session->terminal,
                             "%s did not stop when asked, and is killed", member_name(member).text);
        (void)kill(pid, SIGKILL);
        if (!process_await_end(pid, env_now_ns(env_system()) + DAEMON_STOP_NS))
            return error_new(ERR_IO, "%s, process %d, cannot be ended", member_name(member).text,
                             (int)pid);
    }
    return OK;
}

static status stop_kind(struct launch *launch, enum member_kind kind, bool only_ours,
                        unsigned *stopped)
{
    const struct trial *trial = &launch->trial;
    pid_t pids[TRIAL_MAX_MEMBERS] = {0};
    for (struct member member = {kind, 1}; member.number <= trial->counts[kind]; member.number++) {
        if (only_ours && !launched_of(launch, member)->pid)
            continue;
        pid_t pid = pids[member.number - 1] = process_of(trial, member).pid;
        if (pid == 0) {
            (void)unlink(member_path(trial, member, "pid").text);
            continue;
        }
        (void)kill(pid, SIGTERM);
        (void)kill(pid, SIGCONT);
        ++*stopped;
    }
    int64_t deadline_ns =
        env_now_ns(env_system()) + (kind == MEMBER_ETCD ? ETCD_STOP_NS : DAEMON_STOP_NS);
    struct error failure = {0};
    for (struct member member = {kind, 1}; member.number <= trial->counts[kind]; member.number++) {
        pid_t pid = pids[member.number - 1];
        status code = pid ? finish(launch, member, pid, deadline_ns) : OK;
        if (pid && code == OK)
            (void)unlink(member_path(trial, member, "pid").text);
        error_keep(&failure, code);
    }
    return error_raise(&failure);
}

status launch_stop(struct launch *launch, bool only_ours, unsigned *stopped)
{
    *stopped = 0;
    struct error failure = {0};
    for (int kind = MEMBER_KINDS - 1; kind >= 0; kind--)
        error_keep(&failure, stop_kind(launch, (enum member_kind)kind, only_ours, stopped));
    return error_raise(&failure);
}
