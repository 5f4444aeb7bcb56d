/* Real folders behind a disk interface that can lose power, fail and stall. */
#pragma once

#include "base/env.h"

struct faulty_disks;

struct faulty_disks *faulty_disks_new(uint64_t seed);
void faulty_disks_free(struct faulty_disks *disks);

/* The system's env, with these disks. */
const struct env *faulty_disks_env(struct faulty_disks *disks);

/* After this many more changes to the disks, every later one fails. */
void faulty_disks_cut_power_after(struct faulty_disks *disks, long changes);

/* Keeps, drops or tears each change that was not synced, and turns the power on again.
 * Returns whether it had been cut. */
bool faulty_disks_restart(struct faulty_disks *disks);

/* The same cut, but as kill -9: what was not synced stays, and may still be lost later. */
bool faulty_disks_restart_process(struct faulty_disks *disks);

/* Syncs of files whose path contains `part` fail. NULL ends that. */
void faulty_disks_fail_syncs(struct faulty_disks *disks, const char *part);

/* The same for reads. */
void faulty_disks_fail_reads(struct faulty_disks *disks, const char *part);

/* Large writes to such files store a few wrong bytes, and say nothing of that. */
void faulty_disks_garble_writes(struct faulty_disks *disks, const char *part);

/* Reads of files whose path contains `part` hang until this is called with NULL. */
void faulty_disks_stall_reads(struct faulty_disks *disks, const char *part);
unsigned faulty_disks_stalled_reads(struct faulty_disks *disks);
