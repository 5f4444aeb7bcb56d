/* The API of a storage server. proto/storage.proto has its calls. */
#pragma once

#include "cluster/rpc/rpc.h"
#include "proto/storage.pb-c.h"

extern const struct rpc_api storage_api;
