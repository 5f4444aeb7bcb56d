/* The real network, within one process. */
#include "cluster/net/network.h"
#include "support/test.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

static status admit_all(struct service *service, const struct public_key *caller)
{
    (void)service, (void)caller;
    return OK;
}

static status answer_nothing(struct service *service, const struct public_key *caller,
                             const struct request *request, struct reply reply)
{
    (void)service, (void)caller, (void)request, (void)reply;
    return OK;
}

/* ZeroMQ closes a socket in the background, so a name that it had could still be taken. */
static void a_process_can_listen_at_once_after_it_failed_to_or_stopped(void **state)
{
    (void)state;
    struct service service = {
        .admit = admit_all, .handle = answer_nothing, .calls_per_connection = 1};
    struct identity identity;
    struct network *network;
    assert_ok(identity_generate(env_system(), &identity));
    assert_ok(fabric_zeromq.join(&fabric_zeromq, env_system(), &identity, &network));
    for (unsigned round = 0; round < 200; round++) {
        char address[NETWORK_ADDRESS_BYTES];
        (void)snprintf(address, sizeof address, "ipc://@sherd-test-%d-%u", (int)getpid(), round);
        assert_int_equal(network->ops->serve(network, "ipc:///dev/null/socket", &service), ERR_IO);
        assert_non_null(strstr(error_message(), "cannot listen on"));
        assert_ok(network->ops->serve(network, address, &service));
        if (round % 20 == 0) {
            struct buffer body = {0}, payload = {0};
            assert_ok(network->ops->call(network, &(struct destination){address, identity.key},
                                         &(struct request){.kind = 1}, 60 * SECOND_NS,
                                         (struct reply){&body, &payload}));
            buffer_free(&body);
            buffer_free(&payload);
        }
        network->ops->stop(network);
    }
    network_close(network);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_process_can_listen_at_once_after_it_failed_to_or_stopped),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
