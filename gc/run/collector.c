#include "gc/run/collector.h"

#include "gc/run/phases.h"

#include <stdlib.h>
#include <string.h>

static const int64_t answer_patience_ns = 200 * MILLISECOND_NS;
static const int64_t least_backoff_ns = SECOND_NS;
static const int64_t most_backoff_ns = 3600 * SECOND_NS;

struct collector {
    struct monitor *monitor; /* guards these; the thread has `collection` while it runs */
    struct thread *thread;
    bool is_running, has_result;
    struct collection collection;
    uint8_t assumed_deleted[ROOT_MAX_KEY_BYTES];
    struct error failure;

    /* These belong to the thread that calls collector_run_if_due. */
    uint64_t own_order_id;
    int64_t backoff_ns, again_ns;
};

status collector_new(const struct collector_host *host, struct collector **out)
{
    struct collector *collector = calloc(1, sizeof *collector);
    if (!collector || !(collector->monitor = monitor_new(host->env))) {
        free(collector);
        return error_memory();
    }
    collector->collection.host = *host;
    *out = collector;
    return OK;
}

void collector_stop(struct collector *collector)
{
    if (!collector)
        return;
    monitor_lock(collector->monitor);
    collector->collection.stopping = true;
    struct thread *thread = collector->thread;
    collector->thread = NULL;
    monitor_unlock(collector->monitor);
    thread_join(collector->collection.host.env, thread);
}

void collector_free(struct collector *collector)
{
    collector_stop(collector);
    if (collector)
        monitor_free(collector->monitor);
    free(collector);
}

static void work(void *context)
{
    struct collector *collector = context;
    status code = collection_run(&collector->collection);
    monitor_lock(collector->monitor);
    collector->failure.code = OK;
    error_keep(&collector->failure, code == ERR_STOPPING ? ERR_UNAVAILABLE : code);
    collector->is_running = false;
    collector->has_result = true;
    monitor_wake_all(collector->monitor);
    monitor_unlock(collector->monitor);
}

/* With the monitor held. */
static status begin(struct collector *collector, const Pb__CollectorRequest *order)
{
    struct collection *collection = &collector->collection;
    const struct env *env = collection->host.env;
    if (collector->collection.stopping)
        return error_new(ERR_UNAVAILABLE, "the storage server is stopping");
    thread_join(env, collector->thread);
    collection->order = *order;
    if (order->assumed_deleted.len)
        memcpy(collector->assumed_deleted, order->assumed_deleted.data, order->assumed_deleted.len);
    collection->order.assumed_deleted.data = collector->assumed_deleted;
    pb__collector_reply__init(&collection->result);
    collector->has_result = false;
    collector->thread = thread_start(env, work, collector);
    collector->is_running = collector->thread != NULL;
    return collector->thread ? OK : error_memory();
}

status collector_request(struct collector *collector, const Pb__CollectorRequest *order,
                         Pb__CollectorReply *out)
{
    const struct collection *collection = &collector->collection;
    int64_t deadline_ns = env_now_ns(collection->host.env) + answer_patience_ns;
    status code = OK;
    if ((unsigned)order->task > PB__COLLECTOR_TASK__MEASURE_BASES ||
        order->assumed_deleted.len > ROOT_MAX_KEY_BYTES)
        return error_new(ERR_INVALID, "an order to collect is malformed");
    pb__collector_reply__init(out);
    monitor_lock(collector->monitor);
    do {
        if (collector->has_result && collection->order.order_id == order->order_id) {
            *out = collection->result;
            out->is_done = true;
            collector->has_result = false;
            code = error_raise(&collector->failure);
        } else if (!collector->is_running) {
            code = begin(collector, order);
        }
    } while (code == OK && !out->is_done && monitor_wait_until(collector->monitor, deadline_ns));
    monitor_unlock(collector->monitor);
    return code;
}

bool collector_is_at_work(struct collector *collector)
{
    const struct collector_host *host = &collector->collection.host;
    monitor_lock(collector->monitor);
    /* Nobody takes up a count that was cut short in a local store. */
    bool may_count = host->has_peers || collector->is_running;
    monitor_unlock(collector->monitor);
    Pb__MapGc state = coordinator_gc(host->coordinator);
    return state.phase != PB__PHASE__PHASE_IDLE || (state.is_counting && may_count);
}

void collector_run_if_due(struct collector *collector)
{
    const struct collector_host *host = &collector->collection.host;
    SCOPED_MAP *map = coordinator_map(host->coordinator);
    int64_t since_ns = env_wall_ns(host->env) - map_gc(map)->collected_ns;
    bool is_idle = map_gc(map)->phase == PB__PHASE__PHASE_IDLE;
    bool is_due = since_ns < 0 || (uint64_t)since_ns / SECOND_NS >= map_tuning(map).collect_seconds;
    /* A count that was cut short holds up recoding until another has ended. */
    monitor_lock(collector->monitor);
    is_due |= map_gc(map)->is_counting && !collector->is_running && !collector->has_result;
    monitor_unlock(collector->monitor);
    if ((is_idle && !is_due) || env_now_ns(host->env) < collector->again_ns)
        return;
    Pb__CollectorRequest order = PB__COLLECTOR_REQUEST__INIT;
    order.task = is_idle ? PB__COLLECTOR_TASK__RUN : PB__COLLECTOR_TASK__FINISH;
    order.order_id = collector->own_order_id;
    Pb__CollectorReply result = PB__COLLECTOR_REPLY__INIT;
    status code = collector_request(collector, &order, &result);
    if (code != OK) {
        collector->backoff_ns =
            MIN(MAX(2 * collector->backoff_ns, least_backoff_ns), most_backoff_ns);
        collector->again_ns = env_now_ns(host->env) + collector->backoff_ns;
        env_log(host->env, LOG_WARNING, "cannot collect: %s", error_message());
    } else if (result.is_done) {
        collector->backoff_ns = 0;
    }
    collector->own_order_id += code != OK || result.is_done;
}
