/* Each server claims, in the map, new terms for the supernodes that it ought to write. */
#pragma once

#include "storaged/chain/chain.h"

/* Gives a term, above `above`, that the map has granted and nobody has used. The claim stands until
 * chain_end_claim, so that no other chain's claim overtakes it while it begins. `version` is that
 * of the membership by which the term's components were placed. */
status chain_claim_term(struct chain *chain, uint32_t above, uint32_t *term, uint64_t *version);
void chain_end_claim(struct chain *chain);

/* Begins a term in each supernode that this server ought to write, unless it is the current writer
 * already. A server with peers calls this often, from one thread. */
status chains_begin_due_terms(struct chain_set *set);
