/* Drives a garbage collection for an operator, one step at a time: counting, waiting for older
 * jobs, and compacting the disks. */
#pragma once

#include "proto/progress.h"
#include "proxyd/proxy.h"

/* client/admin.h has the contract of this. */
status proxy_gc_step(struct proxy *proxy, Pb__GcProgress *progress);
