/* Drives a garbage collection for an operator, one step at a time: counting, waiting for older
 * jobs, and compacting the disks. */
#pragma once

#include "proto/arena.h"
#include "proto/progress.h"
#include "proxyd/proxy.h"

/* client/admin.h has the contract of these. */
status proxy_gc_step(struct proxy *proxy, Pb__GcProgress *progress);
status proxy_dry_runs_step(struct proxy *proxy, const Pb__DryRunsStep *request, struct arena *arena,
                           Pb__DryRunsStep *reply);
