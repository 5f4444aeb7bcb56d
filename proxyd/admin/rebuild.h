/* Drives the storage servers' maintenance for an operator who waits for it. The other long tasks
 * use the same means to give orders and to wait. */
#pragma once

#include "proto/progress.h"
#include "proxyd/proxy.h"

/* client/admin.h has the contract of this. */
status proxy_rebuild_step(struct proxy *proxy, Pb__RebuildProgress *progress);

/* Gives every server that is up an order, and adds up their answers. */
status proxy_maintain(struct proxy *proxy, enum maintenance_order order, Pb__MaintainReply *out);

/*
 * A disk that meets damage in a rewrite tells the writer, who repairs it a moment later. True,
 * after that moment, if an order with this outcome is worth giving afresh.
 */
bool proxy_retry_after_repair(struct proxy *proxy, status outcome, unsigned *fresh_starts);

/* For a step that was held up by something that may pass. OK, after a pause, unless that has
 * happened for a second. A cluster's client then gets ERR_UNAVAILABLE, so that it says what it
 * waits for and tries again for as long as its patience lasts. */
status proxy_stall(struct proxy *proxy, status outcome, unsigned *stalls);
