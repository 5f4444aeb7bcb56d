/* Seeded histories of one series at two sites: backups, imports, clock jumps, partial and empty
 * snapshots, a write key, syncs and keep rules. After every step, each site still restores the last
 * good snapshot of each source that it ever had, or a later one.
 *
 * One site is a cluster, since only that has write keys. Each source backs up to its own site, and
 * both want the same default name. */
#include "base/vfs.h"
#include "client/include/sherd_stream.h"
#include "sites/forget_plan.h"
#include "sites/reconcile.h"
#include "sites/sync.h"
#include "snapshot/backup/backup.h"
#include "snapshot/history/snapshot_roots.h"
#include "snapshot/os/posix.h"
#include "support/cluster_rig.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    SITES = 2, /* and as many sources */
    PATHS = 2,
    STEPS = 70,
    FALSE_DATES = 2,
    MOST_SAVED = STEPS * FALSE_DATES,
    DAY = 24 * 3600
};

/* What the histories must reach between them. */
enum event {
    EVENT_FORGOTTEN,
    EVENT_PARTIAL,
    EVENT_REFUSED_EMPTY,
    EVENT_SHARED_NAME,
    EVENT_FALSE_DATE,
    EVENT_WITHOUT_DATA,
    EVENT_DELETED_BY_SYNC,
    EVENT_DELAYED,
    EVENT_COUNT
};

/* One snapshot, as the test knows it. Its files hold its index. */
struct saved {
    char label[SNAPSHOT_LABEL_BYTES];
    unsigned source;
    bool is_good; /* it has all its data, and is no import */
    bool is_by_write_key;
    int64_t day; /* on which it was saved */
};

static struct world {
    struct cluster_rig *cluster;
    struct rig local;
    struct site_peer *peer;
    sherd_store *sites[SITES], *writer;
    unsigned events[EVENT_COUNT];

    uint64_t seed, random;
    char name[32];
    struct saved saved[MOST_SAVED];
    int count;
    int last_good[SITES][SITES];     /* for each site and source; -1 for none */
    bool has_had_data[SITES][PATHS]; /* in the last backup of each source */
} world;

static _Atomic int64_t clock_offset_ns;
static struct clock shifted_clock;

static int64_t shifted_wall_ns(const struct clock *clock)
{
    (void)clock;
    return env_wall_ns(env_system()) + clock_offset_ns;
}

static int64_t now_seconds(void)
{
    return shifted_wall_ns(NULL) / SECOND_NS;
}

static unsigned pick(unsigned limit)
{
    return (unsigned)random_below(&world.random, limit);
}

/* ---- The stores ---- */

static status settle_cluster(struct site_interface *port, uint64_t past)
{
    (void)port;
    return reconcile_here(world.cluster->admin, past);
}

static Pb__SiteLink far_link = PB__SITE_LINK__INIT;
static Pb__Site far_site = PB__SITE__INIT;

static void open_sites(void)
{
    static struct site_interface port = {.reconcile = settle_cluster};
    assert_int_equal(setenv("TZ", "UTC", 1), 0);
    /* A history starts at 2027-01-04 00:30, so that its seed decides on which day a step falls. */
    clock_offset_ns = INT64_C(1799022600) * SECOND_NS - env_wall_ns(env_system());
    shifted_clock = *env_system()->clock;
    shifted_clock.wall_ns = shifted_wall_ns;
    world.cluster = cluster_rig_new_with(1, &shifted_clock, &port);
    world.sites[0] = world.cluster->admin;
    (void)cluster_rig_add_key(world.cluster, "writer", ROLE_WRITE, "");
    assert_ok(cluster_rig_open(world.cluster, "writer", world.cluster->location, &world.writer));

    struct store_settings settings = {.width = 4, .supernodes = 1};
    admin_settings_like(world.sites[0], &settings);
    rig_begin(&world.local, 1);
    assert_ok(rig_init(&world.local, 1, settings));
    far_link.name = (char *)"far";
    far_site.link = &far_link;
    far_site.location = world.local.location;
    far_site.sends = far_site.fetches = true;
    /* With a limit on the rate, a sync does not measure the link. */
    far_site.rate_limit = UINT64_C(1) << 40;
    assert_ok(peer_open(world.sites[0], &far_site, (struct passphrase_source){0}, 60, &world.peer));
    world.sites[1] = peer_store(world.peer);
}

static void close_sites(void)
{
    peer_close(world.peer);
    sherd_close(world.writer);
    rig_end(&world.local);
    cluster_rig_free(world.cluster);
}

/* ---- What must hold ---- */

/* The index of each snapshot of the series whose data is at a site. */
struct present {
    bool has[MOST_SAVED];
};

static struct present present_at(unsigned site)
{
    struct present present = {{false}};
    struct snapshot_list list = {0};
    assert_ok(root_list(world.sites[site], world.name, &list));
    for (size_t i = 0; i < list.count; i++) {
        world.events[EVENT_WITHOUT_DATA] += list.items[i].is_elsewhere;
        for (int index = 0; index < world.count; index++)
            present.has[index] |= !list.items[i].is_elsewhere &&
                                  strcmp(world.saved[index].label, list.items[i].label) == 0;
    }
    free(list.items);
    return present;
}

static void assert_restores(unsigned site, int index)
{
    char path[64];
    sherd_stream stream;
    sherd_reader *reader;
    int held = -1;
    size_t got;
    (void)snprintf(path, sizeof path, "a%" PRIu64 "/file", world.seed);
    assert_ok(sherd_stream_find(world.sites[site], world.saved[index].label, path, &stream));
    assert_ok(sherd_reader_open(world.sites[site], &stream, &reader));
    assert_ok(sherd_reader_read(reader, 0, &held, sizeof held, &got));
    sherd_reader_close(reader);
    assert_int_equal(held, index);
}

static void check_last_good(unsigned step)
{
    for (unsigned site = 0; site < SITES; site++) {
        struct present present = present_at(site);
        for (unsigned source = 0; source < SITES; source++) {
            int last = world.count - 1, *before = &world.last_good[site][source];
            while (last >= 0 && !(present.has[last] && world.saved[last].is_good &&
                                  world.saved[last].source == source))
                last--;
            if (last < *before)
                fail_msg("seed %" PRIu64 ", step %u: site %u has lost %s", world.seed, step, site,
                         world.saved[*before].label);
            if ((*before = last) >= 0)
                assert_restores(site, last);
        }
    }
}

/* Whether a site has a good snapshot that an admin made of source 0 on this day. */
static bool has_admins_snapshot(const struct present *present, int64_t day)
{
    for (int i = 0; i < world.count; i++) {
        const struct saved *saved = &world.saved[i];
        if (present->has[i] && saved->source == 0 && saved->is_good && !saved->is_by_write_key &&
            saved->day == day)
            return true;
    }
    return false;
}

static bool has_only_admins_backups(int64_t day)
{
    for (int i = 0; i < world.count; i++)
        if (world.saved[i].day == day && world.saved[i].is_by_write_key)
            return false;
    return true;
}

/* ---- The steps ---- */

struct backup_step {
    unsigned source;
    bool is_empty[PATHS], allow_empty, is_by_write_key;
    int64_t date_seconds; /* of an import */
};

static void fill_path(char path[PATH_MAX], const struct backup_step *step, unsigned which)
{
    char file[PATH_MAX];
    (void)snprintf(path, PATH_MAX, "%s/source-%u/%c%" PRIu64, world.cluster->folder, step->source,
                   'a' + (int)which, world.seed);
    assert_int_equal(posix_make_folders(path, 0700), 0);
    assert_ok(path_join(file, path, "file"));
    (void)unlink(file);
    if (!step->is_empty[which])
        assert_ok(
            vfs_replace_file(&vfs_system, path, "file",
                             (struct slice){(const uint8_t *)&world.count, sizeof world.count}));
}

static void back_up(struct backup_step step)
{
    char paths[PATHS][PATH_MAX];
    bool *has_had_data = world.has_had_data[step.source];
    unsigned empty = 0, missed = 0;
    for (unsigned i = 0; i < PATHS; i++) {
        fill_path(paths[i], &step, i);
        empty += step.is_empty[i];
        missed += step.is_empty[i] && has_had_data[i] && !step.allow_empty;
    }
    const struct backup_options options = {
        .env = &world.cluster->env,
        .name = world.name,
        .time_ns = step.date_seconds * SECOND_NS,
        .paths = (const char *[]){paths[0], paths[1]},
        .path_count = PATHS,
        .is_default_name = true,
        .allow_empty = step.allow_empty,
    };
    struct backup_result result;
    status code = snapshot_backup(step.is_by_write_key ? world.writer : world.sites[step.source],
                                  &options, &result);
    if (code == ERR_REFUSED && strstr(error_message(), "--name"))
        return;
    if (empty == PATHS && (missed || code != OK)) {
        assert_status(code, ERR_REFUSED);
        world.events[EVENT_REFUSED_EMPTY]++;
        return;
    }
    assert_ok(code);
    assert_in_range(result.snapshot.problems, missed, empty);
    world.events[EVENT_PARTIAL] += missed;
    struct saved *saved = &world.saved[world.count++];
    *saved =
        (struct saved){.source = step.source,
                       .is_good = empty < PATHS && !result.snapshot.problems && !step.date_seconds,
                       .is_by_write_key = step.is_by_write_key,
                       .day = now_seconds() / DAY};
    memcpy(saved->label, result.snapshot.label, sizeof saved->label);
    for (unsigned i = 0; i < PATHS && !step.date_seconds; i++)
        has_had_data[i] = !step.is_empty[i] || (has_had_data[i] && !step.allow_empty);
}

static void back_up_somehow(void)
{
    struct backup_step step = {.source = pick(SITES)};
    unsigned kind = pick(10);
    step.is_by_write_key = step.source == 0 && pick(3) == 0;
    step.is_empty[0] = kind == 0 || kind == 1;
    step.is_empty[1] = kind <= 3;
    step.allow_empty = kind == 0;
    back_up(step);
}

static void import(void)
{
    back_up((struct backup_step){.source = pick(SITES),
                                 .date_seconds = now_seconds() - (int64_t)(1 + pick(400)) * DAY});
}

static void forget_by(unsigned site, const struct retention_rule *rule)
{
    struct forget_plan plan = {0};
    assert_ok(snapshot_list(world.sites[site], world.name, &plan.list));
    assert_ok(forget_plan_make(&plan, world.sites[site], rule, now_seconds()));
    for (size_t i = 0; i < plan.list.count; i++) {
        if (!plan.reasons[i])
            assert_ok(snapshot_forget(world.sites[site], &plan.list.items[i]));
        world.events[EVENT_FORGOTTEN] += !plan.reasons[i];
    }
    forget_plan_free(&plan);
}

static void forget_somehow(void)
{
    struct retention_rule rule = {0};
    enum keep_reason kind = pick(KEEP_WITHIN + 1);
    if (kind == KEEP_WITHIN)
        rule.within_seconds = (int64_t)(1 + pick(48)) * 3600 + 1800;
    else
        rule.counts[kind] = 1 + pick(2);
    forget_by(pick(SITES), &rule);
}

/* A write key claims the last second of some days that have an admin's snapshot, and then a rule is
 * to keep one snapshot of each day. */
static void claim_false_dates(void)
{
    const unsigned site = 0;
    struct present before = present_at(site);
    for (int i = world.count, left = FALSE_DATES; i-- && left;) {
        int64_t day = world.saved[i].day;
        if (!before.has[i] || !has_admins_snapshot(&before, day) || day >= now_seconds() / DAY)
            continue;
        back_up((struct backup_step){.is_by_write_key = true, .date_seconds = (day + 1) * DAY - 1});
        world.events[EVENT_FALSE_DATE]++;
        left--;
    }
    forget_by(site, &(struct retention_rule){.counts[KEEP_DAILY] = MOST_SAVED});
    struct present after = present_at(site);
    for (int i = 0; i < world.count; i++) {
        int64_t day = world.saved[i].day;
        if (has_only_admins_backups(day) && has_admins_snapshot(&before, day) &&
            !has_admins_snapshot(&after, day))
            fail_msg("seed %" PRIu64 ": the day of %s has lost its snapshot", world.seed,
                     world.saved[i].label);
    }
}

static void sync_sites(bool logs_only)
{
    const struct sync_options order = {world.sites[0], &far_site, world.peer,
                                       .logs_only = logs_only};
    struct sync_result result;
    assert_ok(sync_run(&order, &result));
    assert_int_equal(result.failed_snapshots, 0);
    for (size_t i = 0; i < result.deletions.count; i++) {
        world.events[EVENT_DELETED_BY_SYNC] += result.deletions.items[i].state == DELETION_DONE;
        world.events[EVENT_DELAYED] += result.deletions.items[i].state == DELETION_DELAYED;
    }
    free(result.deletions.items);
}

static void take_step(void)
{
    unsigned kind = pick(20);
    if (kind < 8)
        back_up_somehow();
    else if (kind < 9)
        import();
    else if (kind < 12)
        forget_somehow();
    else if (kind < 14)
        claim_false_dates();
    else if (kind < 18)
        sync_sites(kind < 16);
    else
        clock_offset_ns += ((int64_t)pick(60) - 25) * DAY * SECOND_NS;
    clock_offset_ns += (int64_t)pick(12) * 3600 * SECOND_NS;
}

static status set_delay(void *seconds, Pb__SiteConfig *config)
{
    config_set_deletion_delay(config, *(const int64_t *)seconds);
    return OK;
}

static void run_history(uint64_t seed)
{
    open_sites();
    world.seed = world.random = seed;
    world.count = 0;
    (void)snprintf(world.name, sizeof world.name, "a%" PRIu64 "+b%" PRIu64, seed, seed);
    memset(world.last_good, -1, sizeof world.last_good);
    memset(world.has_had_data, 0, sizeof world.has_had_data);
    int64_t delay_seconds = seed % 2 ? 0 : DEFAULT_DELETION_DELAY_SECONDS;
    for (unsigned site = 0; site < SITES; site++) {
        assert_ok(config_change(world.sites[site], set_delay, &delay_seconds));
        back_up((struct backup_step){.source = site});
    }
    for (unsigned step = SITES; step < STEPS; step++) {
        check_last_good(step);
        take_step();
    }
    check_last_good(STEPS);
    world.events[EVENT_SHARED_NAME] += world.last_good[0][0] >= 0 && world.last_good[0][1] >= 0;
    close_sites();
}

static void the_last_good_snapshot_of_each_source_survives(void **state)
{
    (void)state;
    const char *seeds = getenv("SHERD_TEST_SEEDS");
    for (uint64_t seed = 1; seed <= (seeds ? strtoull(seeds, NULL, 10) : 3); seed++)
        run_history(seed);
    for (enum event event = 0; event < EVENT_COUNT; event++)
        if (world.events[event] == 0)
            fail_msg("no history reached event %d", (int)event);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_last_good_snapshot_of_each_source_survives),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
