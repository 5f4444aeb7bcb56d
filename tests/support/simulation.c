#include "support/simulation.h"

#include "base/buffer.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

enum {
    STACK_BYTES = 512 << 10,
    LONGEST_HOLD_UP_NS = 200000
};

/* One that has ended waits for more work, so alarms may go on naming it. */
struct thread {
    void *registers[5]; /* for __builtin_setjmp, which unlike swapcontext makes no system call */
    struct process *process;
    void (*run)(void *);
    void *argument;
    uint64_t turn; /* an alarm that was set in an earlier turn is void */
    struct thread *next_waiting, *joiner, *next_made;
    bool has_begun, has_ended, is_detached;
    const void *stack;
    size_t stack_bytes;
};

struct alarm {
    int64_t at_ns;
    uint64_t order;
    struct thread *thread;
    uint64_t turn;
};

struct simulation {
    struct entropy entropy;
    uint64_t seed, alarms_set;
    unsigned odds; /* 0 until it shuffles */
    int64_t now_ns;
    struct ARRAY_OF(struct alarm) alarms; /* a heap */
    struct process *processes;
    struct thread first, *running, *made, *idle;
};

struct simulated_monitor {
    struct monitor monitor;
    struct simulation *simulation;
    struct thread *holder, *queued, *waiting;
};

/* ---- Chance ---- */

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

void simulation_shuffle(struct simulation *simulation, unsigned odds)
{
    simulation->odds = odds;
}

/* ---- Time ---- */

static bool is_earlier(const struct alarm *a, const struct alarm *b)
{
    return a->at_ns != b->at_ns ? a->at_ns < b->at_ns : a->order < b->order;
}

void simulation_wake(struct thread *thread, int64_t at_ns)
{
    struct simulation *simulation = thread->process->simulation;
    struct alarm alarm = {MAX(at_ns, simulation->now_ns),
                          simulation->odds ? next_random(simulation) : simulation->alarms_set++,
                          thread, thread->turn};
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

static struct thread *next_due(struct simulation *simulation)
{
    for (;;) {
        struct alarm alarm = take_alarm(simulation);
        const struct process *process = alarm.thread->process;
        if (alarm.turn != alarm.thread->turn || process->is_dead)
            continue;
        simulation->now_ns = alarm.at_ns;
        if (process->paused_until_ns <= alarm.at_ns)
            return alarm.thread;
        simulation_wake(alarm.thread, process->paused_until_ns);
    }
}

/* ---- Switching ---- */

static void note_arrival(struct simulation *simulation)
{
#ifdef __SANITIZE_ADDRESS__
    /* The first switch of all comes from the first thread. */
    struct thread *first = simulation->first.stack ? &(struct thread){0} : &simulation->first;
    __sanitizer_finish_switch_fiber(NULL, &first->stack, &first->stack_bytes);
#else
    (void)simulation;
#endif
}

static void give_way(struct simulation *simulation);

/* makecontext passes only integers, so the pointer comes in halves. */
static void live(unsigned high, unsigned low)
{
    uintptr_t bits = (uintptr_t)((uint64_t)high << 32 | low);
    struct thread *thread;
    memcpy((void *)&thread, &bits, sizeof bits);
    struct simulation *simulation = thread->process->simulation;
    for (note_arrival(simulation);; give_way(simulation)) {
        error_set("%s", "");
        thread->run(thread->argument);
        thread->has_ended = true;
        if (thread->joiner)
            simulation_wake(thread->joiner, 0);
        if (thread->is_detached) {
            thread->next_waiting = simulation->idle;
            simulation->idle = thread;
        }
    }
}

static __attribute__((noinline, no_sanitize_address)) void enter(struct thread *thread)
{
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_start_switch_fiber(&(void *){NULL}, thread->stack, thread->stack_bytes);
#endif
    if (thread->has_begun)
        __builtin_longjmp(thread->registers, 1);
    ucontext_t context;
    uint64_t bits = (uintptr_t)thread;
    thread->has_begun = true;
    ASSERT(getcontext(&context) == 0);
    context.uc_stack = (stack_t){.ss_sp = (void *)thread->stack, .ss_size = STACK_BYTES};
    makecontext(&context, (void (*)(void))live, 2, (unsigned)(bits >> 32), (unsigned)bits);
    (void)setcontext(&context);
}

static __attribute__((noinline)) void switch_threads(struct thread *from, struct thread *to)
{
    if (__builtin_setjmp(from->registers) == 0)
        enter(to);
}

/* Lets the others run until an alarm of the running thread's. Each has its own error message. */
static void give_way(struct simulation *simulation)
{
    struct thread *from = simulation->running, *to = next_due(simulation);
    simulation->running = to;
    to->turn++;
    if (to == from)
        return;
    char message[ERROR_MESSAGE_BYTES];
    size_t size = strlen(error_message()) + 1;
    memcpy(message, error_message(), size);
    switch_threads(from, to);
    note_arrival(simulation);
    memcpy((char *)error_message(), message, size);
}

void simulation_park(struct simulation *simulation, int64_t deadline_ns)
{
    if (deadline_ns != NO_DEADLINE)
        simulation_wake(simulation->running, deadline_ns);
    give_way(simulation);
}

static int64_t tell_steady(const struct clock *clock)
{
    return CONTAINER_OF(clock, struct process, clock)->simulation->now_ns;
}

static int64_t tell_wall(const struct clock *clock)
{
    return tell_steady(clock) + CONTAINER_OF(clock, struct process, clock)->wall_offset_ns;
}

static void sleep_for(const struct clock *clock, int64_t duration_ns)
{
    struct simulation *simulation = CONTAINER_OF(clock, struct process, clock)->simulation;
    simulation_park(simulation, simulation->now_ns + duration_ns);
}

/* ---- Monitors ---- */

static struct simulated_monitor *simulated(struct monitor *monitor)
{
    return CONTAINER_OF(monitor, struct simulated_monitor, monitor);
}

static void wake_first(struct thread **list)
{
    struct thread *thread = *list;
    if (thread) {
        *list = thread->next_waiting;
        simulation_wake(thread, 0);
    }
}

static void lock(struct monitor *monitor)
{
    struct simulated_monitor *self = simulated(monitor);
    struct simulation *simulation = self->simulation;
    struct thread *thread = simulation->running;
    ASSERT(self->holder != thread);
    if (simulation->odds && simulation_random(simulation, simulation->odds) == 0)
        sleep_for(&thread->process->clock,
                  (int64_t)simulation_random(simulation, LONGEST_HOLD_UP_NS));
    while (self->holder) {
        struct thread **end = &self->queued;
        while (*end)
            end = &(*end)->next_waiting;
        *end = thread;
        thread->next_waiting = NULL;
        give_way(simulation);
    }
    self->holder = thread;
}

static void unlock(struct monitor *monitor)
{
    struct simulated_monitor *self = simulated(monitor);
    ASSERT(self->holder == self->simulation->running);
    self->holder = NULL;
    wake_first(&self->queued);
}

static bool wait_until(struct monitor *monitor, int64_t deadline_ns)
{
    struct simulation *simulation = simulated(monitor)->simulation;
    struct thread *thread = simulation->running, **link = &simulated(monitor)->waiting;
    thread->next_waiting = *link;
    *link = thread;
    unlock(monitor);
    simulation_park(simulation, deadline_ns);
    while (*link && *link != thread)
        link = &(*link)->next_waiting;
    if (*link)
        *link = thread->next_waiting;
    lock(monitor);
    return simulation->now_ns < deadline_ns;
}

static void wake_one(struct monitor *monitor)
{
    wake_first(&simulated(monitor)->waiting);
}

static void wake_all(struct monitor *monitor)
{
    while (simulated(monitor)->waiting)
        wake_one(monitor);
}

static void free_monitor(struct monitor *monitor)
{
    const struct simulated_monitor *self = simulated(monitor);
    ASSERT(!self->holder && !self->queued && !self->waiting);
    free(simulated(monitor));
}

static struct monitor *new_monitor(const struct scheduler *scheduler)
{
    static const struct monitor_ops ops = {lock,     unlock,   wait_until,
                                           wake_one, wake_all, free_monitor};
    struct simulated_monitor *monitor = calloc(1, sizeof *monitor);
    if (!monitor)
        return NULL;
    monitor->monitor.ops = &ops;
    monitor->simulation = CONTAINER_OF(scheduler, struct process, scheduler)->simulation;
    return &monitor->monitor;
}

/* ---- Threads and processes ---- */

static struct thread *take_thread(struct simulation *simulation)
{
    struct thread *thread = simulation->idle;
    if (thread) {
        simulation->idle = thread->next_waiting;
    } else if ((thread = calloc(1, sizeof *thread))) {
        thread->stack = mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
        ASSERT(thread->stack != MAP_FAILED);
        thread->stack_bytes = STACK_BYTES;
        thread->next_made = simulation->made;
        simulation->made = thread;
    }
    return thread;
}

static struct thread *start_at(struct process *process, int64_t at_ns, void (*run)(void *),
                               void *argument)
{
    struct thread *thread = take_thread(process->simulation);
    if (thread) {
        thread->process = process;
        thread->run = run;
        thread->argument = argument;
        thread->joiner = NULL;
        thread->has_ended = thread->is_detached = false;
        simulation_wake(thread, at_ns);
    }
    return thread;
}

static struct thread *start(const struct scheduler *scheduler, void (*run)(void *), void *argument)
{
    return start_at(CONTAINER_OF(scheduler, struct process, scheduler), 0, run, argument);
}

void process_spawn(struct process *process, int64_t delay_ns, void (*run)(void *), void *argument)
{
    struct thread *thread =
        start_at(process, process->simulation->now_ns + delay_ns, run, argument);
    ASSERT(thread);
    thread->is_detached = true;
}

static void join(const struct scheduler *scheduler, struct thread *thread)
{
    struct simulation *simulation = CONTAINER_OF(scheduler, struct process, scheduler)->simulation;
    thread->joiner = simulation->running;
    if (!thread->has_ended)
        give_way(simulation);
    thread->next_waiting = simulation->idle;
    simulation->idle = thread;
}

static unsigned count_cores(const struct scheduler *scheduler)
{
    (void)scheduler;
    return 1;
}

struct process *process_new(struct simulation *simulation, void *owner)
{
    struct process *process = malloc(sizeof *process);
    ASSERT(process);
    *process = (struct process){
        {.clock = &process->clock,
         .entropy = &simulation->entropy,
         .scheduler = &process->scheduler},
        owner,
        .simulation = simulation,
        .next = simulation->processes,
        .clock = {tell_steady, tell_wall, sleep_for},
        .scheduler = {new_monitor, start, join, count_cores},
    };
    return simulation->processes = process;
}

struct simulation *simulation_new(uint64_t seed)
{
    struct simulation *simulation = malloc(sizeof *simulation);
    ASSERT(simulation);
    *simulation = (struct simulation){
        {fill_random}, seed, .first.has_begun = true, .running = &simulation->first};
    simulation->first.process = process_new(simulation, NULL);
    /* So that a test may make later allocations fail. */
    ASSERT(ARRAY_RESERVE(&simulation->alarms, 16 << 10) == OK);
    return simulation;
}

void simulation_free(struct simulation *simulation)
{
    for (struct thread *thread; (thread = simulation->made); free(thread)) {
        simulation->made = thread->next_made;
#ifdef __SANITIZE_ADDRESS__
        __asan_unpoison_memory_region(thread->stack, STACK_BYTES);
#endif
        ASSERT(munmap((void *)thread->stack, STACK_BYTES) == 0);
    }
    for (struct process *process; (process = simulation->processes); free(process))
        simulation->processes = process->next;
    free(simulation->alarms.items);
    free(simulation);
}

const struct env *simulation_env(struct simulation *simulation)
{
    return &simulation->first.process->env;
}

struct thread *simulation_thread(const struct simulation *simulation)
{
    return simulation->running;
}

struct process *simulation_process(const struct simulation *simulation)
{
    return simulation->running->process;
}
