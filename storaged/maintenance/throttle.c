#include "storaged/maintenance/throttle.h"

enum {
    /* While clients are served, background work rests this many times as long as it has worked. */
    REST_FACTOR = 19
};

static const int64_t client_memory_ns = 300 * MILLISECOND_NS;
static const int64_t longest_rest_ns = 10 * SECOND_NS;

void throttle_note_client(struct throttle *throttle, int64_t now_ns)
{
    atomic_store_explicit(&throttle->client_ns, now_ns, memory_order_relaxed);
}

bool throttle_has_clients(struct throttle *throttle, int64_t now_ns)
{
    int64_t client_ns = atomic_load_explicit(&throttle->client_ns, memory_order_relaxed);
    return client_ns && now_ns - client_ns < client_memory_ns;
}

void throttle_note_step(struct throttle *throttle, int64_t began_ns, int64_t ended_ns,
                        uint64_t bytes)
{
    throttle->began_ns = began_ns;
    throttle->ended_ns = ended_ns;
    throttle->bytes = bytes;
}

int64_t throttle_delay_ns(struct throttle *throttle, int64_t now_ns, uint64_t rate_bytes,
                          bool is_urgent)
{
    int64_t due_ns = throttle->ended_ns;
    if (!is_urgent && throttle_has_clients(throttle, now_ns))
        due_ns += MIN(REST_FACTOR * (throttle->ended_ns - throttle->began_ns), longest_rest_ns);
    if (rate_bytes)
        due_ns =
            MAX(due_ns, throttle->began_ns + (int64_t)(throttle->bytes * SECOND_NS / rate_bytes));
    return MAX(due_ns - now_ns, 0);
}
