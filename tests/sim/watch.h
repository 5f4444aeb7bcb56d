/* Looks on as the product runs: it checks that each supernode has one writer at a time, and counts
 * the rare paths. */
#pragma once

#include "cluster/net/network.h"
#include "sim/fake_etcd.h"

/* Watches the store that this accord has. Until it is called, nothing is checked. */
void watch_begin(const struct accord *accord);

/* A storage server has answered this request. */
void watch_storage_call(const struct request *request);
