#include "storaged/maintenance/pacer.h"

enum {
    /* While clients are served, background work rests this many times as long as it has worked. */
    REST_FACTOR = 19
};

static const int64_t client_memory_ns = 300 * MILLISECOND_NS;
static const int64_t longest_rest_ns = 10 * SECOND_NS;

void pacer_note_client(struct pacer *pacer, int64_t now_ns)
{
    atomic_store_explicit(&pacer->client_ns, now_ns, memory_order_relaxed);
}

bool pacer_has_clients(struct pacer *pacer, int64_t now_ns)
{
    int64_t client_ns = atomic_load_explicit(&pacer->client_ns, memory_order_relaxed);
    return client_ns && now_ns - client_ns < client_memory_ns;
}

void pacer_note_step(struct pacer *pacer, int64_t began_ns, int64_t ended_ns, uint64_t bytes)
{
    pacer->began_ns = began_ns;
    pacer->ended_ns = ended_ns;
    pacer->bytes = bytes;
}

int64_t pacer_delay_ns(struct pacer *pacer, int64_t now_ns, uint64_t rate_bytes, bool is_urgent)
{
    int64_t due_ns = pacer->ended_ns;
    if (!is_urgent && pacer_has_clients(pacer, now_ns))
        due_ns += MIN(REST_FACTOR * (pacer->ended_ns - pacer->began_ns), longest_rest_ns);
    if (rate_bytes)
        due_ns = MAX(due_ns, pacer->began_ns + (int64_t)(pacer->bytes * SECOND_NS / rate_bytes));
    return MAX(due_ns - now_ns, 0);
}
