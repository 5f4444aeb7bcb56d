/* How proxies and storage servers call storage servers. In a local store the transport is the
 * storage server itself, and in a cluster it sends each call over the network.
 *
 * A call blocks, may be made from any thread, and is safe to repeat. Arguments are borrowed for the
 * call. Lists are appended to, and the caller frees them. */
#pragma once

#include "cluster/calls/admin_calls.h"
#include "cluster/calls/chain_calls.h"
#include "cluster/calls/disk_calls.h"

struct transport {
    const struct disk_calls *disk;
    const struct chain_calls *chain;
    const struct admin_calls *admin;
};
