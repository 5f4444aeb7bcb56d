/* Damage is noted in the index of a supernode's writer. When another server takes the supernode
 * over, the notes must follow. Otherwise nobody would repair that damage, and the store would pass
 * for healthy, until the next scrub. */
#pragma once

#include "storaged/chain/chain.h"

/* Sends some of this server's notes to the writers of their supernodes, and forgets those. Sets
 * `has_sent` if it did. Notes for a writer that is away stay here. */
status damage_hand_over(const struct server_context *server, const struct map *map, bool *has_sent);
