/* No command makes a round trip for each snapshot, folder or file. The real `sherd` talks to a real
 * proxy through a relay that counts its calls, for a small store and for a large one. */
#include "base/vfs.h"
#include "cluster/rpc/proxy_api.h"
#include "proxyd/api/api_server.h"
#include "sites/reconcile.h"
#include "snapshot/tree/loss_survey.h"
#include "support/cluster_rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    FEW = 3,
    SOME = 27,
    MANY = 60,
    /* Calls still grow with bytes, and some batches start small and grow. */
    ITEMS_TO_A_CALL = 2,
    CALLS_TO_A_ROUND_TRIP = 4
};

static struct relay {
    struct service service, *proxy;
    struct network *network;
    uint32_t renewal_kind;
    atomic_uint calls;
    atomic_uint round_trips; /* the longest chain of calls, each begun after the last had ended */
    _Atomic int64_t delay_ns;
} relay;

static status admit(struct service *service, const struct public_key *caller)
{
    (void)service;
    return relay.proxy->admit(relay.proxy, caller);
}

/* A job's lease is renewed by the clock, and nothing waits for that. */
static status count_call(struct service *service, const struct public_key *caller,
                         const struct request *request, struct reply reply)
{
    (void)service;
    bool counts = request->kind != relay.renewal_kind;
    unsigned longest = relay.round_trips, chain = longest + counts;
    relay.calls += counts;
    if (relay.delay_ns)
        env_sleep_ns(env_system(), relay.delay_ns);
    status code = relay.proxy->handle(relay.proxy, caller, request, reply);
    while (longest < chain && !atomic_compare_exchange_weak(&relay.round_trips, &longest, chain))
        continue;
    return code;
}

static void start_relay(struct cluster_rig *rig, const char *address)
{
    struct keyring keyring;
    struct public_key key;
    SCOPED_RPC renewal;
    rpc_begin(&renewal, &proxy_api, &pb__renew_job_request__descriptor);
    relay.renewal_kind = renewal.kind;
    relay.proxy = cluster_proxy_service(rig->proxies[0].proxy);
    relay.service = *relay.proxy;
    relay.service.admit = admit;
    relay.service.handle = count_call;
    SCOPED_MAP *map = cluster_rig_map(rig);
    assert_ok(
        keyring_unwrap(slice_of_field(map_settings(map)->keyring), (struct slice){0}, &keyring));
    assert_ok(proxy_join_network(env_system(), &fabric_zeromq, &keyring, &key, &relay.network));
    assert_ok(relay.network->ops->serve(relay.network, address, &relay.service));
}

static struct cluster_rig *cluster;

static status reconcile_cluster(struct site_interface *port, uint64_t past)
{
    (void)port;
    return reconcile_here(cluster->admin, past);
}

/* Runs a line of shell in the rig's folder, with N set to `size`, and returns its calls. */
static unsigned run(const char *line, unsigned size)
{
    char script[PATH_MAX + 1024];
    (void)snprintf(script, sizeof script, "cd '%s' && N=%u && { %s; } >output 2>&1 || ! cat output",
                   cluster->folder, size, line);
    relay.calls = relay.round_trips = 0;
    // NOLINTNEXTLINE(cert-env33-c): the lines are the constants below
    if (system(script) != 0)
        fail_msg("failed: %s", line);
    return relay.calls;
}

/* Each is run for both sizes, in this order. Its preparation is not counted. */
static const struct {
    const char *preparation, *command;
} steps[] = {
    {"seq -f t$N/%g/sub $N | xargs mkdir -p && for i in $(seq $N); do echo $N $i >t$N/$i/sub/small;"
     "yes $N-$i | head -c 1000 >t$N/$i/note; done",
     "sherd backup t$N"},
    {NULL, "sherd ls t$N --recursive"},
    {NULL, "sherd restore t$N r$N && diff -r t$N r$N"},
    {NULL, "sherd locate t$N"},
    {NULL, "sherd fork t$N f$N"},
    {"sed -i s/^./x/ t$N/*/sub/small", "sherd backup t$N"},
    {NULL, "sherd diff f$N t$N"},
    {"sed -i s/^./y/ r$N/*/note && sherd backup r$N --name f$N", "sherd merge t$N f$N"},
    {"mkdir m$N && seq $N ${N}00000 | head -c ${N}00000 | split -b 100000 - m$N/ && sherd backup "
     "m$N",
     "sherd restore m$N n$N && diff -r m$N n$N"},
    {"for i in $(seq $N); do echo $N $i | sherd put s$N; done", "sherd snapshots s$N --check"},
    {NULL, "sherd snapshots s$N --key-file writer"},
    {NULL, "sherd backup t$N/1 --name s$N"},
    {NULL, "sherd get s$N@$(sherd snapshots s$N --json | jq -r '.[0].id')"},
    {"sherd init --store far$N --like $SHERD_STORE --no-passphrase --width 4 --supernodes 1 &&"
     "sherd site add near $SHERD_STORE --store far$N --site-key-file $PWD/admin --series s$N",
     "sherd sync --store far$N"},
    {"for i in $(seq $N); do echo far $N $i | sherd put s$N --store far$N; done",
     "sherd sync --store far$N"},
    {NULL, "sherd status"},
    {NULL, "sherd roots"},
    {NULL, "sherd retain t$N 1h"},
    {NULL, "sherd evict --store far$N $(sherd snapshots s$N --json | jq -r '.[].snapshot')"},
    {NULL, "sherd forget $(sherd snapshots s$N --json | jq -r \".[:$N][].snapshot\")"},
    {NULL, "sherd forget --name s$N --keep-last 1"},
    {NULL, "sherd log"},
};

static bool stays_flat(const char *command, const unsigned calls[2], unsigned most_growth)
{
    print_message("%4u %4u  %s\n", calls[0], calls[1], command);
    return calls[0] && calls[1] <= calls[0] + most_growth;
}

/* Each sync with a third store adds to a site's log, which the cluster then gets all at once. */
static unsigned count_growth_with_history(void)
{
    static const char sync[] = "sherd sync near --store site";
    static const char unique[] = "sherd snapshots l$N --unique --json | jq -e "
                                 "\"map(select(.unique_bytes > 0)) | length == $N\"";
    unsigned syncs[2], uniques[2];
    (void)run(
        "for s in site third; do sherd init --store $s --like $SHERD_STORE --no-passphrase "
        "--width 4 --supernodes 1 || exit; done && sherd site add third $PWD/third --store site &&"
        "sherd site add near $SHERD_STORE --store site --site-key-file $PWD/admin --series 'l*' &&"
        "sherd sync --store site",
        0);
    for (unsigned is_large = 0; is_large < 2; is_large++) {
        unsigned size = is_large ? SOME : FEW;
        (void)run("for i in $(seq $N); do echo $N $i | sherd put l$N --store site &&"
                  "sherd sync third --store site || exit; done",
                  size);
        syncs[is_large] = run(sync, size);
        uniques[is_large] = run(unique, size);
    }
    return !stays_flat(sync, syncs, SOME) + !stays_flat(unique, uniques, SOME / 2);
}

/* Every command names lost files by a survey, which makes these calls with or without damage. */
static bool searches_for_losses_overlap(const char *address)
{
    sherd_store *store;
    struct snapshot_list list = {0};
    struct loss_survey *survey;
    assert_ok(cluster_rig_open(cluster, "admin", address, &store));
    assert_ok(snapshot_list(store, NULL, &list));
    assert_int_equal(list.count, FEW + SOME);
    assert_ok(loss_survey_new(store, &list, &survey));
    relay.calls = relay.round_trips = 0;
    relay.delay_ns = 50 * MILLISECOND_NS;
    for (size_t i = 0; i < list.count; i++) {
        uint64_t lost = 1;
        assert_ok(loss_survey_report(survey, i, &(struct observer){0}, &lost));
        assert_int_equal(lost, 0);
    }
    relay.delay_ns = 0;
    unsigned calls = relay.calls, round_trips = relay.round_trips;
    loss_survey_free(survey);
    free(list.items);
    sherd_close(store);
    print_message("%u calls in %u round trips to search for losses\n", calls, round_trips);
    return round_trips && round_trips <= calls / CALLS_TO_A_ROUND_TRIP;
}

static void calls_do_not_grow_with_snapshots_folders_or_files(void **state)
{
    (void)state;
    static struct site_interface port = {.reconcile = reconcile_cluster};
    char address[64], path[PATH_MAX];
    cluster = cluster_rig_new_with(1, env_system()->clock, &port);
    (void)cluster_rig_add_key(cluster, "writer", ROLE_WRITE, "");
    (void)snprintf(address, sizeof address, "tcp://%s:7700", cluster->etcd.host);
    start_relay(cluster, address);
    assert_ok(path_join(path, cluster->folder, "admin"));
    assert_int_equal(setenv("SHERD_KEY_FILE", path, 1), 0);
    assert_ok(path_join(path, cluster->folder, "cache"));
    assert_int_equal(setenv("XDG_CACHE_HOME", path, 1), 0);
    assert_int_equal(setenv("SHERD_STORE", address, 1), 0);

    unsigned calls[COUNT_OF(steps)][2], failures = count_growth_with_history();
    failures += !searches_for_losses_overlap(address);
    for (unsigned is_large = 0; is_large < 2; is_large++) {
        for (size_t i = 0; i < COUNT_OF(steps); i++) {
            if (steps[i].preparation)
                (void)run(steps[i].preparation, is_large ? MANY : FEW);
            calls[i][is_large] = run(steps[i].command, is_large ? MANY : FEW);
        }
    }
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        failures += !stays_flat(steps[i].command, calls[i], MANY / ITEMS_TO_A_CALL);
    relay.network->ops->stop(relay.network);
    network_close(relay.network);
    cluster_rig_free(cluster);
    assert_int_equal(failures, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(calls_do_not_grow_with_snapshots_folders_or_files),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
