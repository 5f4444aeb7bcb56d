/* Puts the report of the store's health together from what its chains and its disks say. */
#pragma once

#include "proto/arena.h"
#include "proto/report.h"
#include "proxyd/proxy.h"

status proxy_status(struct proxy *proxy, struct arena *arena, Pb__StoreReport *report);
