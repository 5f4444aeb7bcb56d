/* The roots that programs write through libsherd, as an administrator meets them: they are listed,
 * counted, copied to sites, and locked and deleted there. */
#include "support/rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static struct rig home, far;

/* Runs a line of shell, in which `home` and `far` run sherd at those sites. */
static void run(const char *line)
{
    char script[4 * PATH_MAX];
    rig_close(&home);
    rig_close(&far);
    (void)snprintf(script, sizeof script,
                   "FAR='%s'; home() { sherd \"$@\" --store '%s'; }; "
                   "far() { sherd \"$@\" --store \"$FAR\"; }; cd '%s' && { %s; } >output 2>&1 || "
                   "! cat output",
                   far.location, home.location, home.folder, line);
    // NOLINTNEXTLINE(cert-env33-c): the lines are the constants below
    if (system(script) != 0)
        fail_msg("failed: %s", line);
    assert_ok(rig_open(&home));
    assert_ok(rig_open(&far));
}

static void write_root(sherd_store *store, const char *key, const char *data)
{
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_job_open(store, &job));
    assert_ok(sherd_batch_add_block(batch, data, strlen(data), NULL, 0, 0));
    assert_ok(sherd_root_write(job, key, strlen(key), batch));
    sherd_batch_free(batch);
    sherd_job_close(job);
}

static status read_root(sherd_store *store, const char *key)
{
    sherd_batch *batch = sherd_batch_new();
    status code = sherd_root_read(store, key, strlen(key), batch);
    sherd_batch_free(batch);
    return code;
}

static void library_roots_are_listed_and_synced(void **state)
{
    (void)state;
    struct store_settings settings = {.width = 4, .supernodes = 1};
    const struct dag sent = {1, 300, 2000, 0}, fetched = {2, 20, 2000, 0};
    int64_t until = env_wall_ns(env_system()) / SECOND_NS + 1000, found;
    rig_start(&home, 1, 1, settings);
    admin_settings_like(home.store, &settings);
    rig_start(&far, 2, 1, settings);
    assert_ok(dag_write(home.store, sent, &(uint64_t){0}));
    assert_ok(dag_write(far.store, fetched, &(uint64_t){0}));
    write_root(home.store, "brief\033[2J", "1");
    write_root(home.store, "kept", "2");
    run("echo | home put db && home snapshots | grep '3 other roots' &&"
        "home roots brief | grep -F 'ok         brief\\x1b[2J' &&"
        "home roots --check --json | jq -e 'map(.state) == [\"ok\", \"ok\", \"ok\"]' &&"
        "home site add far \"$FAR\" &&"
        "home sync --json | jq -e '[.sent_snapshots, .sent_roots, .fetched_roots] == [1, 3, 1]'");
    assert_ok(dag_verify(far.store, sent));
    assert_ok(dag_verify(home.store, fetched));

    /* A lock spreads, and a deletion waits as that of a snapshot does, without being undone. */
    assert_ok(sherd_root_retain(home.store, "kept", 4, until));
    assert_ok(sherd_root_delete(home.store, "brief\033[2J", 9));
    run("home sync --json | jq -e '.sent_roots + .fetched_roots + .failed_roots == 0'");
    assert_ok(sherd_root_retained_until(far.store, "kept", 4, &found));
    assert_int_equal(found, until);
    assert_ok(read_root(far.store, "brief\033[2J"));
    run("far site set --deletions obey && home sync");
    assert_status(read_root(far.store, "brief\033[2J"), ERR_MISSING);

    write_root(home.store, "twice", "here");
    write_root(far.store, "twice", "there");
    write_root(home.store, "unharmed", "3");
    run("home sync 2>errors; [ $? = 3 ] && grep \"'twice' was not copied\" errors");
    assert_ok(read_root(far.store, "unharmed"));
    rig_end(&home);
    rig_end(&far);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(library_roots_are_listed_and_synced),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
