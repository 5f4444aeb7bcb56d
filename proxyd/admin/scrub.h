/* The full check of a store. It checks every table, every fragment against its checksum and its
 * parity, every block against its address, and every pointer against the blocks that exist. The
 * writers then repair the damage that it has noted. */
#pragma once

#include "proto/progress.h"
#include "proxyd/proxy.h"

/* client/admin.h has the contract of this. */
status proxy_scrub_step(struct proxy *proxy, Pb__ScrubProgress *progress,
                        Pb__RebuildProgress *repair);
