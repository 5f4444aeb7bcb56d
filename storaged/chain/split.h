/* A supernode that has grown too large is split into several, which only its writer may do. */
#pragma once

#include "cluster/map/supernode_load.h"
#include "storaged/chain/chain.h"

/* Splits the supernode to the length that the map asks for, or with a profile by its load. */
status chain_split(struct chain *chain, const struct profile *profile);
