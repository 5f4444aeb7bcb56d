/* The API of a storage server. proto/storage.proto, gc.proto and search.proto have its calls. */
#pragma once

#include "cluster/rpc/rpc.h"
#include "proto/gc.pb-c.h"
#include "proto/search.pb-c.h"
#include "proto/storage.pb-c.h"

extern const struct rpc_api storage_api;
