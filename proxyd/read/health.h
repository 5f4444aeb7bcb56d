/* Asks every chain how much of its data is lost or endangered, and adds up the answers. */
#pragma once

#include "proxyd/proxy.h"

status proxy_assess_chain(struct proxy *proxy, struct prefix prefix, Pb__ChainQuery query,
                          struct chain_health *out);

/* The health of all the chains together. */
status proxy_assess(struct proxy *proxy, Pb__ChainQuery query, struct chain_health *out);
