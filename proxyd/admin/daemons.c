#include "proxyd/admin/daemons.h"

#include "cluster/membership/etcd_health.h"
#include "proto/storage.pb-c.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_NAME_BYTES = 255,
    MAX_EXPECTED_PROXIES = 1024
};

static const int64_t member_round_ns = 2500 * MILLISECOND_NS;

struct daemons {
    const struct env *env;
    struct coordinator *coordinator;
    struct consensus *consensus;
    const char *own_name;
    struct pool *pool;
};

status daemons_new(const struct env *env, struct coordinator *coordinator,
                   struct consensus *consensus, const char *own_name, struct daemons **out)
{
    struct daemons *daemons = malloc(sizeof *daemons);
    if (!daemons)
        return error_memory();
    *daemons = (struct daemons){env, coordinator, consensus, .own_name = own_name};
    status code = pool_new(env, 2 * ETCD_MAX_MEMBERS, &daemons->pool);
    if (code == OK)
        *out = daemons;
    else
        daemons_free(daemons);
    return code;
}

void daemons_free(struct daemons *daemons)
{
    if (!daemons)
        return;
    pool_free(daemons->pool);
    free(daemons);
}

/* ---- What etcd says ---- */

/* Starts zeroed, but for the first two. */
struct etcd_view {
    struct daemons *daemons;
    const struct map *map; /* ours, from before etcd was read */
    struct map *held;      /* by etcd */
    bool has_answered;
    struct error failure; /* of the read, or what is wrong with its map */
    struct consensus_state agreed;
    struct arena arena;
    Pb__Announcement **said; /* one for each of the announcements, or NULL */
    struct etcd_health health;
};

static status read_leases(struct etcd_view *view)
{
    struct consensus *consensus = view->daemons->consensus;
    struct consensus_state *agreed = &view->agreed;
    TRY(consensus->ops->read(consensus, 0, agreed));
    view->has_answered = true;
    if (agreed->revision == 0)
        return error_new(ERR_UNAVAILABLE, "it has lost the store's map");
    TRY(map_decode(buffer_slice(&agreed->map), &view->held));
    if (!map_same_store(view->held, view->map))
        return error_new(ERR_UNAVAILABLE, "it holds the map of another store");
    if (map_version(view->held) < map_version(view->map))
        return error_new(ERR_UNAVAILABLE, "it holds an old map, as from a backup");
    size_t count = agreed->announcements.count;
    if (!(view->said = arena_allocate(&view->arena, (count + 1) * sizeof(Pb__Announcement *))))
        return error_memory();
    for (size_t i = 0; i < count; i++) {
        const struct announcement *each = &agreed->announcements.items[i];
        TRY(arena_unpack(&view->arena, &pb__announcement__descriptor,
                         (struct slice){agreed->bytes.data + each->at, each->size},
                         &view->said[i]));
    }
    return OK;
}

static void view_free(struct etcd_view *view)
{
    map_release(view->held);
    consensus_state_free(&view->agreed);
    arena_free(&view->arena);
}

static size_t count_leases(const struct etcd_view *view)
{
    return view->failure.code == OK ? view->agreed.announcements.count : 0;
}

static const Pb__Announcement *find_server(const struct etcd_view *view, uint32_t server)
{
    for (size_t i = 0; i < count_leases(view); i++)
        if (view->agreed.announcements.items[i].server == server)
            return view->said[i];
    return NULL;
}

static const Pb__Announcement *find_proxy(const struct etcd_view *view, const char *name)
{
    for (size_t i = 0; i < count_leases(view); i++)
        if (view->said[i]->is_proxy && strcmp(view->said[i]->name, name) == 0)
            return view->said[i];
    return NULL;
}

/* ---- The proxies that are expected ---- */

/* These need no quoting in a command, but for an IPv6 address's brackets. */
status daemons_check_name(const char *name)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-:[]%";
    size_t length = strlen(name);
    if (length == 0 || length > MAX_NAME_BYTES || strspn(name, allowed) != length || *name == '-')
        return error_new(ERR_INVALID,
                         "a proxy's name is 1 to %d letters, digits or any of ._-:[]%%, and does "
                         "not start with '-'",
                         MAX_NAME_BYTES);
    return OK;
}

/* The number of them if there is no such proxy. */
static size_t find_expected(const struct map *map, const char *name)
{
    const Pb__MapSettings *settings = map_settings(map);
    size_t i = 0;
    while (i < settings->n_proxies && strcmp(settings->proxies[i]->name, name) != 0)
        i++;
    return i;
}

static bool is_expected(const struct map *map, const char *name)
{
    return find_expected(map, name) < map_settings(map)->n_proxies;
}

static status add_expected(void *name, struct map *draft)
{
    Pb__MapSettings *settings = map_settings(draft);
    if (is_expected(draft, name))
        return ERR_UNCHANGED;
    if (settings->n_proxies >= MAX_EXPECTED_PROXIES)
        return error_new(ERR_INVALID,
                         "%d proxies are expected already; 'sherd proxy remove' makes room",
                         MAX_EXPECTED_PROXIES);
    Pb__ExpectedProxy *added =
        field_add(&settings->proxies, &settings->n_proxies, &pb__expected_proxy__descriptor);
    return added ? field_set_text(&added->name, name) : error_memory();
}

status daemons_expect_self(struct daemons *daemons)
{
    SCOPED_MAP *map = coordinator_map(daemons->coordinator);
    if (!daemons->own_name || is_expected(map, daemons->own_name))
        return OK;
    status code = coordinator_change(daemons->coordinator, add_expected, (void *)daemons->own_name);
    return code == ERR_UNCHANGED ? OK : code;
}

static status drop_expected(void *name, struct map *draft)
{
    Pb__MapSettings *settings = map_settings(draft);
    size_t i = find_expected(draft, name);
    if (i == settings->n_proxies)
        return error_new(ERR_MISSING,
                         "no proxy %s is expected; 'sherd status --verbose' lists them",
                         (const char *)name);
    message_free(settings->proxies[i]);
    for (settings->n_proxies--; i < settings->n_proxies; i++)
        settings->proxies[i] = settings->proxies[i + 1];
    return OK;
}

static bool is_self(const struct daemons *daemons, const char *name)
{
    return daemons->own_name && strcmp(daemons->own_name, name) == 0;
}

status daemons_remove_proxy(struct daemons *daemons, const char *name)
{
    TRY(daemons_check_name(name));
    SCOPED_MAP *map = coordinator_map(daemons->coordinator);
    struct etcd_view view = {daemons, .map = map};
    error_keep(&view.failure, read_leases(&view));
    bool runs = is_self(daemons, name) || find_proxy(&view, name);
    view_free(&view);
    if (view.failure.code != OK)
        return error_wrap(error_raise(&view.failure), "cannot use etcd");
    if (runs)
        return error_new(ERR_REFUSED,
                         "the proxy %s is running, or was %d seconds ago; stop it first", name,
                         LEASE_SECONDS);
    return coordinator_change(daemons->coordinator, drop_expected, (void *)name);
}

/* ---- The report ---- */

void report_add_problem(struct arena *arena, Pb__StoreReport *report, const char *next,
                        const char *format, ...)
{
    char what[2 * ERROR_MESSAGE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(what, sizeof what, format, arguments);
    va_end(arguments);
    Pb__Problem *problem = ROW_ADD(arena, report, problems);
    problem->what = arena_text(arena, what);
    problem->next = arena_text(arena, next);
}

static Pb__DaemonReport *add_daemon(struct arena *arena, Pb__StoreReport *report,
                                    enum daemon_kind kind, const char *name, const char *version)
{
    Pb__DaemonReport *daemon = ROW_ADD(arena, report, daemons);
    daemon->kind = kind;
    daemon->name = arena_text(arena, name);
    daemon->version = arena_text(arena, version);
    return daemon;
}

static void report_members(const struct etcd_health *health, struct arena *arena,
                           Pb__StoreReport *report)
{
    for (const struct etcd_member *each = health->members; each < health->members + health->count;
         each++) {
        Pb__DaemonReport *daemon =
            add_daemon(arena, report, DAEMON_ETCD, each->endpoint, each->version);
        daemon->is_leader = each->is_leader;
        daemon->state = each->is_up ? DAEMON_TROUBLED : DAEMON_DOWN;
        if (!each->is_up)
            report_add_problem(arena, report, "start that member of etcd, or replace it",
                               "etcd at %s is down: %s", each->endpoint, each->trouble);
        else if (*each->trouble)
            report_add_problem(arena, report, "read that member's log", "etcd at %s reports: %s",
                               each->endpoint, each->trouble);
        else if (report->has_quorum && *each->id && !each->has_leader)
            report_add_problem(arena, report, "check its link to the other members",
                               "etcd at %s has no leader", each->endpoint);
        else
            daemon->state = DAEMON_OK;
    }
}

static void report_etcd(const struct etcd_view *view, struct arena *arena, Pb__StoreReport *report)
{
    static const char stake[] = "so backups stop if a node fails, and no proxy can start";
    const struct etcd_health *health = &view->health;
    size_t up = 0;
    bool is_full = false, has_leader = false;
    for (size_t i = 0; i < health->count; i++) {
        up += health->members[i].is_up;
        is_full |= health->members[i].is_full;
        /* One that refuses to say has at least been able to check our token. */
        has_leader |=
            health->members[i].is_up && (health->members[i].has_leader || !*health->members[i].id);
    }
    report->has_quorum = view->has_answered || (2 * up > health->count && has_leader);
    report->is_etcd_usable = view->failure.code == OK && !is_full;
    if (!report->has_quorum)
        report_add_problem(arena, report,
                           "start etcd's members; if their data is gone, start an empty etcd and "
                           "run 'sherd recover'",
                           "etcd has no quorum, %s", stake);
    else if (view->failure.code != OK)
        report_add_problem(arena, report,
                           view->has_answered ? "run 'sherd recover' with a proxy's --config" : "",
                           "etcd cannot be used, %s: %s", stake, view->failure.message);
    else if (is_full)
        report_add_problem(arena, report, ETCD_SPACE_ADVICE,
                           "etcd is full, so backups stop if a node fails");
    report_members(health, arena, report);
}

/* One that is down has no problem of its own, since its disks are listed as absent. */
static void report_server(const struct etcd_view *view, uint32_t server, struct arena *arena,
                          Pb__StoreReport *report)
{
    const struct map *map = view->map;
    const char *node = NULL, *address = map_server(map, server)->address;
    bool answers = false;
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++) {
        if (map_disk(map, disk)->server != server || map_disk_is_removed(map, disk))
            continue;
        node = map_disk(map, disk)->node;
        answers |= coordinator_disk_is_in_place(view->daemons->coordinator, disk);
    }
    if (!node)
        return;
    const Pb__Announcement *said = find_server(view, server);
    Pb__DaemonReport *daemon =
        add_daemon(arena, report, DAEMON_SERVER, node, said ? said->version : "");
    daemon->address = arena_text(arena, address);
    daemon->state = DAEMON_TROUBLED;
    if (said && (*said->trouble || said->has_stepped_down))
        report_add_problem(arena, report, "", "the storage server of %s %s: %s", node,
                           said->has_stepped_down ? "has stepped down" : "reports", said->trouble);
    else if (said && said->isolated && answers)
        report_add_problem(arena, report, "",
                           "the storage server of %s reaches fewer than half of the disks", node);
    else if (!said && answers && report->is_etcd_usable)
        report_add_problem(arena, report, "read that server's log",
                           "the storage server of %s runs, but holds no lease in etcd", node);
    else
        daemon->state = answers || (said && said->n_disks == 0) ? DAEMON_OK : DAEMON_DOWN;
    daemon->may_be_joining = daemon->state == DAEMON_TROUBLED && (!said || said->isolated);
}

static void report_proxy(const struct etcd_view *view, const char *name, struct arena *arena,
                         Pb__StoreReport *report)
{
    const Pb__Announcement *said = find_proxy(view, name);
    bool is_ours = is_self(view->daemons, name);
    Pb__DaemonReport *daemon = add_daemon(arena, report, DAEMON_PROXY, name,
                                          is_ours ? SHERD_VERSION
                                          : said  ? said->version
                                                  : "");
    if (said || is_ours)
        return;
    daemon->state = report->is_etcd_usable ? DAEMON_DOWN : DAEMON_UNKNOWN;
    char next[2 * MAX_NAME_BYTES];
    const char *quote = strchr(name, '[') ? "'" : "";
    (void)snprintf(
        next, sizeof next,
        "start that proxy, or if it is gone for good, run: sherd proxy remove %s%.255s%s", quote,
        name, quote);
    if (daemon->state == DAEMON_DOWN)
        report_add_problem(arena, report, next, "the proxy %s is down", name);
}

static status look(void *context, size_t index)
{
    struct etcd_view *view = context;
    const struct daemons *daemons = view->daemons;
    if (index == 0)
        error_keep(&view->failure, read_leases(view));
    else if (daemons->consensus->ops->ask_members)
        daemons->consensus->ops->ask_members(daemons->consensus, daemons->pool, member_round_ns,
                                             &view->health);
    return OK;
}

void daemons_report(struct daemons *daemons, struct arena *arena, Pb__StoreReport *report)
{
    SCOPED_MAP *map = coordinator_map(daemons->coordinator);
    struct etcd_view view = {daemons, .map = map};
    (void)pool_for_each(daemons->pool, 2, 2, look, &view);
    report_etcd(&view, arena, report);
    for (uint32_t server = 0; server < map_server_count(map); server++)
        report_server(&view, server, arena, report);
    const struct map *newest = view.failure.code == OK ? view.held : map;
    for (size_t i = 0; i < map_settings(newest)->n_proxies; i++)
        report_proxy(&view, map_settings(newest)->proxies[i]->name, arena, report);
    /* etcd may have been full as we started, or have been recovered from an older map. */
    if (daemons->own_name && !is_expected(newest, daemons->own_name)) {
        report_proxy(&view, daemons->own_name, arena, report);
        if (report->is_etcd_usable)
            (void)daemons_expect_self(daemons);
    }
    view_free(&view);
}
