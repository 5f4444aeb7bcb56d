#include "support/etcd_members.h"
#include "support/test.h"

#include "base/pool.h"
#include "base/text/text.h"
#include "base/vfs.h"
#include "cluster/membership/etcd_answer.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

#define PATIENCE_NS (60 * SECOND_NS)

/* Repeats a call for as long as it meets no quorum, and then expects success. */
#define assert_ok_soon(call)                                                                       \
    do {                                                                                           \
        int64_t started_ns = env_now_ns(env_system());                                             \
        status soon_code;                                                                          \
        while ((soon_code = (call)) == ERR_UNAVAILABLE)                                            \
            pause_since(started_ns);                                                               \
        assert_ok(soon_code);                                                                      \
    } while (0)

static struct etcd_members members;
static struct etcd_settings settings;
static struct consensus *first, *second;
static struct consensus_state seen;
static char ca_file[PATH_MAX], certificate_file[PATH_MAX], key_file[PATH_MAX];

static void pause_since(int64_t started_ns)
{
    if (env_now_ns(env_system()) - started_ns > PATIENCE_NS)
        fail_msg("waited in vain: %s", error_message());
    env_sleep_ns(env_system(), 50 * MILLISECOND_NS);
}

static void reopen(struct consensus **consensus)
{
    consensus_close(*consensus);
    *consensus = NULL;
    assert_ok(etcd_open(env_system(), &settings, consensus));
}

static status look(struct consensus *consensus)
{
    return consensus->ops->read(consensus, 0, &seen);
}

static status announce(struct consensus *consensus, uint32_t server, const char *text)
{
    return consensus->ops->announce(consensus, server, text_slice(text));
}

static void assert_announced(uint32_t server, const char *text)
{
    assert_ok_soon(look(second));
    for (size_t i = 0; i < seen.announcements.count; i++) {
        struct announcement found = seen.announcements.items[i];
        if (found.server != server)
            continue;
        assert_int_equal(found.size, strlen(text));
        assert_memory_equal(seen.bytes.data + found.at, text, found.size);
        return;
    }
    fail_msg("server %u is not announced", server);
}

static void start(unsigned count, bool has_tls)
{
    etcd_members_start(&members, count, has_tls);
    settings = (struct etcd_settings){.endpoint_count = count, .store = "test"};
    for (unsigned i = 0; i < count; i++)
        settings.endpoints[i] = members.urls[i];
    if (has_tls) {
        assert_ok(path_join(ca_file, members.folder, "ca.crt"));
        assert_ok(path_join(certificate_file, members.folder, "client.crt"));
        assert_ok(path_join(key_file, members.folder, "client.key"));
        settings.ca_file = ca_file;
        settings.certificate_file = certificate_file;
        settings.key_file = key_file;
    }
    reopen(&first);
    reopen(&second);
    assert_ok_soon(look(first));
}

static int stop(void **state)
{
    (void)state;
    consensus_close(first);
    consensus_close(second);
    first = second = NULL;
    consensus_state_free(&seen);
    seen = (struct consensus_state){0};
    etcd_members_remove(&members);
    return 0;
}

static void the_map_changes_only_from_the_revision_that_was_read(void **state)
{
    (void)state;
    start(1, false);
    assert_int_equal(seen.revision, 0);
    static uint8_t bytes[2 * MIB];
    random_fill(&(uint64_t){1}, bytes, sizeof bytes);
    static const size_t sizes[] = {1, 2, 3, 0, 300000};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        int64_t before = seen.revision;
        assert_ok(first->ops->swap(first, before, (struct slice){bytes, sizes[i]}));
        assert_status(second->ops->swap(second, before, text_slice("late")), ERR_EXISTS);
        assert_ok(second->ops->read(second, before, &seen));
        assert_true(seen.revision > before);
        assert_int_equal(slice_compare(buffer_slice(&seen.map), (struct slice){bytes, sizes[i]}),
                         0);
    }
    int64_t known = seen.revision;
    assert_status(first->ops->swap(first, known, (struct slice){bytes, 1700000}), ERR_INVALID);
    assert_ok(first->ops->read(first, known, &seen));
    assert_int_equal(seen.revision, known);
    assert_int_equal(seen.map.size, 0);

    assert_ok(announce(first, 1, "here"));
    settings.store = "tes";
    reopen(&second);
    assert_ok(second->ops->read(second, known, &seen));
    assert_int_equal(seen.revision, 0);
    assert_int_equal(seen.announcements.count, 0);
}

static status append_index(void *context, size_t index)
{
    (void)context;
    struct consensus_state agreed = {0};
    uint8_t mark = (uint8_t)index;
    status code = ERR_EXISTS;
    while (code == ERR_EXISTS || code == ERR_UNAVAILABLE) {
        code = first->ops->read(first, 0, &agreed);
        if (code != OK || (agreed.map.size > 0 && memchr(agreed.map.data, mark, agreed.map.size)))
            continue;
        buffer_put_u8(&agreed.map, mark);
        code = first->ops->swap(first, agreed.revision, buffer_slice(&agreed.map));
    }
    buffer_free(&agreed.map);
    buffer_free(&agreed.bytes);
    return code;
}

static void threads_that_race_lose_no_change(void **state)
{
    (void)state;
    start(1, false);
    struct pool *pool;
    assert_ok(pool_new(env_system(), 6, &pool));
    assert_ok(pool_for_each(pool, 24, 6, append_index, NULL));
    pool_free(pool);
    assert_ok(look(second));
    assert_int_equal(seen.map.size, 24);
}

static void an_announcement_lasts_as_long_as_its_lease(void **state)
{
    (void)state;
    start(1, false);
    assert_true(etcd_member_control(&members, 0, "put test/alive/other-kind x"));
    assert_ok(announce(first, UINT32_MAX, "one"));
    assert_ok(announce(second, 0, "zero"));
    assert_ok(announce(first, UINT32_MAX, "two"));
    assert_ok(announce(first, UINT32_MAX, "two"));
    assert_announced(UINT32_MAX, "two");
    assert_announced(0, "zero");
    assert_int_equal(seen.announcements.count, 2);
    assert_true(etcd_member_control(
        &members, 0, "get test/alive/4294967295 -w fields | grep -x '\"Version\" : 2'"));

    for (int64_t since_ns = env_now_ns(env_system()); seen.announcements.count > 1;) {
        pause_since(since_ns);
        assert_ok_soon(announce(first, UINT32_MAX, "two"));
        assert_announced(UINT32_MAX, "two");
    }
    assert_ok(announce(second, 0, "zero"));
    assert_announced(0, "zero");
    first->ops->withdraw(first);
    assert_ok(look(second));
    assert_int_equal(seen.announcements.count, 1);
}

static bool is_confirmed(void)
{
    bool holds;
    assert_ok(second->ops->confirm(second, &seen, &holds));
    return holds;
}

static status put_map(const char *text)
{
    struct consensus_state agreed = {0};
    status code = first->ops->read(first, 0, &agreed);
    if (code == OK)
        code = first->ops->swap(first, agreed.revision, text_slice(text));
    consensus_state_free(&agreed);
    return code;
}

/* The second try follows a change, and so takes the way that looks through the keys. */
static void assert_change_is_found(void)
{
    assert_false(is_confirmed());
    assert_false(is_confirmed());
    assert_ok(look(second));
}

static void a_poll_finds_every_kind_of_change(void **state)
{
    (void)state;
    start(1, false);
    assert_ok(put_map("one"));
    assert_ok(look(second));
    assert_true(is_confirmed());
    assert_ok(put_map("two"));
    assert_change_is_found();
    assert_ok(announce(first, 1, "here"));
    assert_change_is_found();
    assert_ok(announce(first, 1, "still here"));
    assert_change_is_found();
    first->ops->withdraw(first);
    assert_change_is_found();

    /* Another user of this etcd does not make us read it all. */
    for (unsigned i = 0; i < 2; i++) {
        assert_true(etcd_member_control(&members, 0, "put other/key x"));
        assert_true(is_confirmed());
    }
    assert_true(is_confirmed());
}

/* A change that is made before the watch is open goes unreported, so this makes it again. */
static void await_news_of_a_map(struct consensus *watcher)
{
    int64_t since_ns = env_now_ns(env_system());
    assert_ok_soon(look(watcher));
    while (!watcher->ops->has_news(watcher, seen.moment)) {
        (void)put_map("new");
        pause_since(since_ns);
    }
}

static void await_news(void)
{
    for (int64_t since_ns = env_now_ns(env_system()); !second->ops->has_news(second, seen.moment);)
        pause_since(since_ns);
    assert_ok(look(second));
}

static void a_watch_reports_changes_and_outlives_a_restart(void **state)
{
    (void)state;
    start(1, true);
    await_news_of_a_map(second);
    assert_ok(look(second));
    assert_ok(announce(first, 1, "here"));
    await_news();
    first->ops->withdraw(first);
    await_news();
    assert_int_equal(seen.announcements.count, 0);
    assert_false(second->ops->has_news(second, seen.moment));

    etcd_member_kill(&members, 0);
    etcd_member_start(&members, 0);
    await_news_of_a_map(second);
}

static void a_server_that_starts_again_takes_over_its_announcement(void **state)
{
    (void)state;
    start(1, false);
    assert_ok(announce(first, 7, "old"));
    assert_ok(announce(second, 7, "new"));
    first->ops->withdraw(first);
    assert_announced(7, "new");
}

static void calls_go_on_without_any_one_member(void **state)
{
    (void)state;
    start(3, false);
    static const int signals[] = {SIGSTOP, SIGKILL};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        unsigned leader = etcd_members_leader(&members);
        for (unsigned place = 0; place < 3; place++)
            settings.endpoints[place] = members.urls[(leader + place) % 3];
        reopen(&first);
        assert_ok_soon(announce(first, 1, "before"));
        assert_int_equal(kill(members.pids[leader], signals[i]), 0);
        assert_ok_soon(look(first));
        assert_announced(1, "before");
        assert_ok_soon(announce(first, 1, "after"));
        assert_int_equal(kill(members.pids[leader], SIGCONT), 0);
        assert_ok_soon(announce(first, 1, "after"));
        assert_announced(1, "after");
    }
}

static void without_a_quorum_calls_fail_and_later_go_on(void **state)
{
    (void)state;
    start(3, false);
    etcd_member_kill(&members, 0);
    etcd_member_kill(&members, 1);
    assert_status(look(first), ERR_UNAVAILABLE);
    etcd_member_kill(&members, 2);
    assert_status(announce(first, 1, "here"), ERR_UNAVAILABLE);
    assert_status(first->ops->swap(first, 0, text_slice("map")), ERR_UNAVAILABLE);
    assert_non_null(strstr(error_message(), members.host));
    etcd_member_start(&members, 0);
    etcd_member_start(&members, 2);
    assert_ok_soon(announce(first, 1, "here"));
    assert_announced(1, "here");
}

static void assert_shut_out(void)
{
    reopen(&second);
    assert_status(look(second), ERR_UNAVAILABLE);
}

static void with_tls_each_side_checks_the_other(void **state)
{
    (void)state;
    start(1, true);
    assert_ok(announce(first, 1, "here"));
    assert_announced(1, "here");

    assert_ok(path_join(ca_file, members.folder, "stranger.crt"));
    assert_shut_out();
    assert_non_null(strstr(error_message(), "certificate"));
    assert_ok(path_join(ca_file, members.folder, "ca.crt"));
    assert_ok(path_join(certificate_file, members.folder, "stranger.crt"));
    assert_ok(path_join(key_file, members.folder, "stranger.key"));
    assert_shut_out();
    settings.certificate_file = settings.key_file = NULL;
    assert_shut_out();
}

static void write_password(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    assert_true(fputs(text, file) >= 0);
    assert_int_equal(fclose(file), 0);
}

static void assert_refused(const char *words)
{
    reopen(&second);
    for (int64_t since_ns = env_now_ns(env_system());; pause_since(since_ns)) {
        assert_status(look(second), ERR_UNAVAILABLE);
        if (strstr(error_message(), words))
            return;
    }
}

static void authentication_may_be_turned_on_and_off_and_tokens_end(void **state)
{
    (void)state;
    static char password_file[PATH_MAX];
    static const char *const steps[] = {"user add root:secret",
                                        "user add 'sherd:pass \"word'",
                                        "role add sherd",
                                        "role grant-permission sherd --prefix readwrite test/",
                                        "user grant-role sherd sherd",
                                        "auth enable"};
    start(1, false);
    assert_ok(path_join(password_file, members.folder, "password"));
    write_password(password_file, "pass \"word\r\n");
    settings.user = "sherd";
    settings.password_file = password_file;
    reopen(&first);
    assert_ok_soon(announce(first, 1, "before"));
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        assert_true(etcd_member_control(&members, 0, steps[i]));
    assert_ok_soon(announce(first, 1, "after"));
    assert_ok_soon(first->ops->swap(first, 0, text_slice("map")));
    await_news_of_a_map(first);

    /* A dead member, asked last, must not hide the reason. */
    char dead[sizeof members.urls[0]];
    (void)snprintf(dead, sizeof dead, "http://%s:1", members.host);
    settings.endpoints[settings.endpoint_count++] = dead;
    settings.store = "other";
    assert_refused("may read and write the prefix other/");
    settings.store = "test";
    settings.user = "nobody";
    assert_refused("check user and password_file");
    settings.user = settings.password_file = NULL;
    assert_refused("authentication on, so set user and password_file");

    /* This ends the user's tokens. */
    assert_true(etcd_member_control(
        &members, 0, "--user root:secret user passwd sherd --interactive=false <<END\nnew\nEND"));
    assert_status(look(first), ERR_UNAVAILABLE);
    write_password(password_file, "new");
    assert_ok_soon(look(first));
    assert_true(etcd_member_control(&members, 0, "--user root:secret auth disable"));
    assert_ok_soon(announce(first, 1, "at last"));
    assert_announced(1, "at last");
}

static void refusals_of_every_version_are_understood(void **state)
{
    (void)state;
    static const struct {
        long http_status;
        const char *body, *words;
        status code;
        enum etcd_failure why;
    } cases[] = {
        {429, "{\"code\":8,\"message\":\"etcdserver: mvcc: database space exceeded\"}",
         "space exceeded; run 'etcdctl compact'", ERR_UNAVAILABLE, ETCD_REFUSED},
        {404, "{\"code\":5,\"message\":\"etcdserver: requested lease not found\"}", "lease",
         ERR_MISSING, ETCD_REFUSED},
        {404, "{\"error\":\"x\",\"code\":5,\"message\":\"etcdserver: requested lease not found\"}",
         "lease", ERR_MISSING, ETCD_REFUSED},
        {404, "{\"code\":5,\"message\":\"Not Found\"}", "Not Found", ERR_UNAVAILABLE, ETCD_REFUSED},
        {401, "{\"code\":16,\"message\":\"etcdserver: invalid auth token\"}", "password_file",
         ERR_UNAVAILABLE, ETCD_WANTS_LOGIN},
        {400, "{\"code\":3,\"message\":\"etcdserver: revision of auth store is old\"}", "is old",
         ERR_UNAVAILABLE, ETCD_WANTS_LOGIN},
        {503, "{\"error\":{\"code\":14,\"message\":\"etcdserver: no leader\"}}", "no leader",
         ERR_UNAVAILABLE, ETCD_NO_QUORUM},
        {503, "{\"error\":{\"grpc_code\":14,\"http_code\":503,\"message\":\"no leader\"}}",
         "no leader", ERR_UNAVAILABLE, ETCD_NO_QUORUM},
        {400, "CommonName of client sending a request against gateway will be ignored\n",
         "has a common name", ERR_UNAVAILABLE, ETCD_REFUSED},
        {404, "404 page not found\n", "enable-grpc-gateway", ERR_UNAVAILABLE, ETCD_STRANGE},
        {502, "Bad Gateway\nmore", "HTTP 502, Bad Gateway", ERR_UNAVAILABLE, ETCD_STRANGE},
        {200, "{}", "not from etcd", ERR_UNAVAILABLE, ETCD_STRANGE},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        json_t *answer;
        enum etcd_failure why;
        assert_status(etcd_answer_read(&(struct etcd_settings){.store = "test"},
                                       cases[i].http_status, text_slice(cases[i].body), &answer,
                                       &why),
                      cases[i].code);
        assert_non_null(strstr(error_message(), cases[i].words));
        assert_int_equal(why, cases[i].why);
    }
}

static void a_proxy_in_the_environment_is_not_used(void **state)
{
    (void)state;
    start(1, false);
    etcd_member_kill(&members, 0);
    char *dead_port = strdup(members.urls[0]);
    dead_port[strlen(dead_port) - 1]++;
    etcd_member_start(&members, 0);
    assert_int_equal(setenv("http_proxy", dead_port, 1) | setenv("no_proxy", "", 1), 0);
    free(dead_port);
    reopen(&first);
    assert_ok_soon(look(first));
    assert_int_equal(unsetenv("http_proxy"), 0);
}

static void only_loopback_may_go_without_tls(void **state)
{
    (void)state;
    static const char *const good[] = {"http://127.0.0.1:2379", "http://localhost:1/",
                                       "http://[::1]:2379", "https://etcd.example:2379"};
    static const char *const bad[] = {
        "http://192.0.2.1:2379", "http://127.0.0.1.example:2379", "http://127.0.0.1:1@example:2379",
        "127.0.0.1:2379",        "https://etcd.example",          "https://etcd.example:2379/v3",
        "file:///etc",           "https://a:1,https://b:1",       ""};
    for (size_t i = 0; i < COUNT_OF(good); i++)
        assert_ok(etcd_check_endpoint(good[i]));
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_status(etcd_check_endpoint(bad[i]), ERR_INVALID);
    assert_status(etcd_check_store("a/alive"), ERR_INVALID);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_loopback_may_go_without_tls),
        cmocka_unit_test_teardown(the_map_changes_only_from_the_revision_that_was_read, stop),
        cmocka_unit_test_teardown(threads_that_race_lose_no_change, stop),
        cmocka_unit_test_teardown(an_announcement_lasts_as_long_as_its_lease, stop),
        cmocka_unit_test_teardown(a_poll_finds_every_kind_of_change, stop),
        cmocka_unit_test_teardown(a_watch_reports_changes_and_outlives_a_restart, stop),
        cmocka_unit_test_teardown(a_server_that_starts_again_takes_over_its_announcement, stop),
        cmocka_unit_test_teardown(calls_go_on_without_any_one_member, stop),
        cmocka_unit_test_teardown(without_a_quorum_calls_fail_and_later_go_on, stop),
        cmocka_unit_test_teardown(with_tls_each_side_checks_the_other, stop),
        cmocka_unit_test(refusals_of_every_version_are_understood),
        cmocka_unit_test_teardown(authentication_may_be_turned_on_and_off_and_tokens_end, stop),
        cmocka_unit_test_teardown(a_proxy_in_the_environment_is_not_used, stop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
