/* Many processes in one thread, on a clock that moves only while all of them wait. The seed decides
 * everything. The thread that makes a simulation is its first, and no other may touch it. */
#pragma once

#include "base/env.h"

struct simulation;

struct simulation *simulation_new(uint64_t seed);

/* Every thread that it started must have been joined. */
void simulation_free(struct simulation *simulation);

/* It has no files, and no thread may sleep or wait while it holds another monitor. */
const struct env *simulation_env(struct simulation *simulation);

uint64_t simulation_random(struct simulation *simulation, uint64_t limit);
