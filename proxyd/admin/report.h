/* Puts the report of the store's health together from what its chains and its disks say. */
#pragma once

#include "proto/arena.h"
#include "proto/report.h"
#include "proxyd/proxy.h"

/* With a timeout of 0 it waits for every chain, and fails if one gives no answer. With any other,
 * it leaves such chains out and counts them. */
status proxy_status(struct proxy *proxy, unsigned timeout_seconds, struct arena *arena,
                    Pb__StoreReport *report);
