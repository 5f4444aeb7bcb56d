/* A supernode's writer serves the calls of proto/gc.proto for its chain. */
#pragma once

#include "cluster/rpc/storage_api.h"
#include "storaged/chain/chain.h"

status chain_serve_gc(struct transport *transport, struct prefix prefix, struct rpc *call);
