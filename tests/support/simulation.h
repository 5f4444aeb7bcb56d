/* Many processes in one thread, on a clock that moves only while all of them wait. The seed decides
 * everything. The thread that makes a simulation is its first, and no other may touch it. */
#pragma once

#include "base/env.h"

struct simulation;

struct simulation *simulation_new(uint64_t seed);

/* Every thread that it started must have ended, or have been killed. */
void simulation_free(struct simulation *simulation);

/* Of the first process, which has no files. */
const struct env *simulation_env(struct simulation *simulation);

uint64_t simulation_random(struct simulation *simulation, uint64_t limit);

/* From now on threads that are due together run in any order, and one in `odds` is held up when it
 * takes a monitor. */
void simulation_shuffle(struct simulation *simulation, unsigned odds);

struct thread *simulation_thread(const struct simulation *simulation);

/* Returns at the deadline, or when the thread is woken. */
void simulation_park(struct simulation *simulation, int64_t deadline_ns);

/* The thread must be parked. */
void simulation_wake(struct thread *thread, int64_t at_ns);

/* ---- Processes. Each lasts as long as its simulation. ---- */

struct process {
    struct env env; /* its maker may set the files and the log */
    void *owner;
    int64_t wall_offset_ns, paused_until_ns;
    bool is_dead; /* none of its threads runs again, and what they hold is never freed */

    /* The simulation's own. */
    struct simulation *simulation;
    struct process *next;
    struct clock clock;
    struct scheduler scheduler;
};

struct process *process_new(struct simulation *simulation, void *owner);
struct process *simulation_process(const struct simulation *simulation);

/* Starts a thread that nobody joins. */
void process_spawn(struct process *process, int64_t delay_ns, void (*run)(void *), void *argument);
