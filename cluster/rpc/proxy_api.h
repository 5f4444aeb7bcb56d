/* The calls that a proxy offers to clients, from proto/proxy.proto and proto/proxy_admin.proto. */
#pragma once

#include "cluster/rpc/rpc.h"
#include "proto/proxy.pb-c.h"
#include "proto/proxy_admin.pb-c.h"

extern const struct rpc_api proxy_api;
