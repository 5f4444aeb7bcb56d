/* Two operators each take out a disk that the store can spare, though not both. */
#include "support/server.h"

#include "proxyd/admin/disks.h"

static const struct chain_calls *real_calls;
static struct proxy *own_proxy;
static uint32_t other_disk = 1;
static unsigned assessments_left;

static status assess_and_remove(struct transport *transport, struct prefix prefix,
                                Pb__ChainQuery query, struct chain_health *out)
{
    TRY(real_calls->assess(transport, prefix, query, out));
    if (!query.n_without || --assessments_left)
        return OK;
    transport->chain = real_calls;
    return proxy_remove_disks(own_proxy, &(struct disk_numbers){&other_disk, 1, 1}, false);
}

static void of_two_removals_at_once_the_later_is_refused(void **state)
{
    (void)state;
    struct rig rig;
    struct server server;
    struct dag dag = {1, 4, 1000, 0};
    rig_start(&rig, 1, 4, (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
    assert_ok(dag_write(rig.store, dag, NULL));
    own_proxy = server_open_with_proxy(&rig, &server);
    struct transport *transport = storage_transport(server.storage);
    struct chain_calls late_calls = *(real_calls = transport->chain);
    late_calls.assess = assess_and_remove;
    transport->chain = &late_calls;
    assessments_left = 2;
    assert_status(
        proxy_remove_disks(own_proxy, &(struct disk_numbers){&(uint32_t){0}, 1, 1}, false),
        ERR_RETRY);
    proxy_free(own_proxy);
    server_close(&server);
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, dag));
    rig_end(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(of_two_removals_at_once_the_later_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
