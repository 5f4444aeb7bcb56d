#include "support/simulation.h"

#include "base/buffer.h"

#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

enum {
    STACK_BYTES = 64 << 10
};

struct thread {
    ucontext_t context;
    struct simulation *simulation;
    void (*run)(void *);
    void *argument;
    uint64_t turn; /* an alarm that was set in an earlier turn is void */
    struct thread *next_waiting, *joiner;
    bool has_ended;
    void *stack;
};

struct alarm {
    int64_t at_ns;
    uint64_t order;
    struct thread *thread;
    uint64_t turn;
};

struct simulation {
    struct env env;
    struct clock clock;
    struct entropy entropy;
    struct scheduler scheduler;
    uint64_t seed, alarms_set;
    int64_t now_ns;
    struct ARRAY_OF(struct alarm) alarms; /* a heap */
    struct thread first, *running;
};

struct simulated_monitor {
    struct monitor monitor;
    struct simulation *simulation;
    bool is_held;
    struct thread *waiting;
};

static bool is_earlier(const struct alarm *a, const struct alarm *b)
{
    return a->at_ns != b->at_ns ? a->at_ns < b->at_ns : a->order < b->order;
}

static void set_alarm(struct thread *thread, int64_t at_ns)
{
    struct simulation *simulation = thread->simulation;
    struct alarm alarm = {MAX(at_ns, simulation->now_ns), simulation->alarms_set++, thread,
                          thread->turn};
    ASSERT(ARRAY_RESERVE(&simulation->alarms, 1) == OK);
    struct alarm *heap = simulation->alarms.items;
    size_t at = simulation->alarms.count++;
    for (; at && is_earlier(&alarm, &heap[(at - 1) / 2]); at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = alarm;
}

static struct alarm take_alarm(struct simulation *simulation)
{
    ASSERT(simulation->alarms.count > 0); /* or all wait for ever */
    struct alarm *heap = simulation->alarms.items;
    size_t count = --simulation->alarms.count, at = 0;
    struct alarm earliest = heap[0], last = heap[count];
    for (size_t child; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && is_earlier(&heap[child + 1], &heap[child]);
        if (!is_earlier(&heap[child], &last))
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return earliest;
}

/* Lets the others run until an alarm of the running thread's. */
static void give_way(struct simulation *simulation)
{
    struct thread *from = simulation->running;
    struct alarm alarm;
    do
        alarm = take_alarm(simulation);
    while (alarm.turn != alarm.thread->turn);
    simulation->now_ns = alarm.at_ns;
    simulation->running = alarm.thread;
    alarm.thread->turn++;
    if (alarm.thread != from)
        ASSERT(swapcontext(&from->context, &alarm.thread->context) == 0);
}

static int64_t tell_time(const struct clock *clock)
{
    return CONTAINER_OF(clock, struct simulation, clock)->now_ns;
}

static void sleep_for(const struct clock *clock, int64_t duration_ns)
{
    struct simulation *simulation = CONTAINER_OF(clock, struct simulation, clock);
    set_alarm(simulation->running, simulation->now_ns + duration_ns);
    give_way(simulation);
}

/* SplitMix64. */
static uint64_t next_random(struct simulation *simulation)
{
    uint64_t bits = simulation->seed += UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

uint64_t simulation_random(struct simulation *simulation, uint64_t limit)
{
    return next_random(simulation) % limit;
}

static void fill_random(const struct entropy *entropy, void *out, size_t size)
{
    for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
        uint64_t bits = next_random(CONTAINER_OF(entropy, struct simulation, entropy));
        memcpy((uint8_t *)out + at, &bits, MIN(sizeof bits, size - at));
    }
}

static struct simulated_monitor *simulated(struct monitor *monitor)
{
    return CONTAINER_OF(monitor, struct simulated_monitor, monitor);
}

static void lock(struct monitor *monitor)
{
    ASSERT(!simulated(monitor)->is_held);
    simulated(monitor)->is_held = true;
}

static void unlock(struct monitor *monitor)
{
    ASSERT(simulated(monitor)->is_held);
    simulated(monitor)->is_held = false;
}

static bool wait_until(struct monitor *monitor, int64_t deadline_ns)
{
    struct simulation *simulation = simulated(monitor)->simulation;
    struct thread *thread = simulation->running, **link = &simulated(monitor)->waiting;
    thread->next_waiting = *link;
    *link = thread;
    if (deadline_ns != NO_DEADLINE)
        set_alarm(thread, deadline_ns);
    unlock(monitor);
    give_way(simulation);
    lock(monitor);
    while (*link && *link != thread)
        link = &(*link)->next_waiting;
    if (*link)
        *link = thread->next_waiting;
    return simulation->now_ns < deadline_ns;
}

static void wake_one(struct monitor *monitor)
{
    struct thread *thread = simulated(monitor)->waiting;
    if (thread) {
        simulated(monitor)->waiting = thread->next_waiting;
        set_alarm(thread, 0);
    }
}

static void wake_all(struct monitor *monitor)
{
    while (simulated(monitor)->waiting)
        wake_one(monitor);
}

static void free_monitor(struct monitor *monitor)
{
    free(simulated(monitor));
}

static struct monitor *new_monitor(const struct scheduler *scheduler)
{
    static const struct monitor_ops ops = {lock,     unlock,   wait_until,
                                           wake_one, wake_all, free_monitor};
    struct simulated_monitor *monitor = malloc(sizeof *monitor);
    ASSERT(monitor);
    *monitor = (struct simulated_monitor){
        {&ops}, CONTAINER_OF(scheduler, struct simulation, scheduler), false, NULL};
    return &monitor->monitor;
}

/* makecontext passes only integers, so the pointer comes in halves. */
static void begin_thread(unsigned high, unsigned low)
{
    uintptr_t bits = (uintptr_t)((uint64_t)high << 32 | low);
    struct thread *thread;
    memcpy((void *)&thread, &bits, sizeof bits);
    thread->run(thread->argument);
    thread->has_ended = true;
    if (thread->joiner)
        set_alarm(thread->joiner, 0);
    give_way(thread->simulation);
}

static struct thread *start(const struct scheduler *scheduler, void (*run)(void *), void *argument)
{
    struct thread *thread = malloc(sizeof *thread);
    ASSERT(thread);
    *thread = (struct thread){.simulation = CONTAINER_OF(scheduler, struct simulation, scheduler),
                              .run = run,
                              .argument = argument,
                              .stack = malloc(STACK_BYTES)};
    ASSERT(thread->stack && getcontext(&thread->context) == 0);
    thread->context.uc_stack = (stack_t){.ss_sp = thread->stack, .ss_size = STACK_BYTES};
    uint64_t bits = (uintptr_t)thread;
    makecontext(&thread->context, (void (*)(void))begin_thread, 2, (unsigned)(bits >> 32),
                (unsigned)bits);
    set_alarm(thread, 0);
    return thread;
}

static void join(const struct scheduler *scheduler, struct thread *thread)
{
    struct simulation *simulation = CONTAINER_OF(scheduler, struct simulation, scheduler);
    thread->joiner = simulation->running;
    if (!thread->has_ended)
        give_way(simulation);
    /* Its void alarms pass to a thread that is still there, in a turn that never comes. */
    for (size_t i = 0; i < simulation->alarms.count; i++) {
        struct alarm *alarm = &simulation->alarms.items[i];
        if (alarm->thread == thread)
            *alarm = (struct alarm){alarm->at_ns, alarm->order, &simulation->first, UINT64_MAX};
    }
    free(thread->stack);
    free(thread);
}

static unsigned count_cores(const struct scheduler *scheduler)
{
    (void)scheduler;
    return 1;
}

struct simulation *simulation_new(uint64_t seed)
{
    struct simulation *simulation = malloc(sizeof *simulation);
    ASSERT(simulation);
    *simulation = (struct simulation){
        {.clock = &simulation->clock,
         .entropy = &simulation->entropy,
         .scheduler = &simulation->scheduler},
        {tell_time, tell_time, sleep_for},
        {fill_random},
        {new_monitor, start, join, count_cores},
        seed,
        .first.simulation = simulation,
        .running = &simulation->first,
    };
    return simulation;
}

void simulation_free(struct simulation *simulation)
{
    free(simulation->alarms.items);
    free(simulation);
}

const struct env *simulation_env(struct simulation *simulation)
{
    return &simulation->env;
}
