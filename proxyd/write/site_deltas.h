/* Accepts deltas that another site has made. They are expanded first, so that they can be checked
 * against their addresses, and may then become deltas again here. */
#pragma once

#include "proxyd/write/job.h"

/* Turns each block that is a delta into a plain one, with its data in `space`, which is to be
 * empty. The caller checks it against its address. ERR_MISSING if a base cannot be read here; those
 * are added to `lacking`. */
status deltas_expand(struct proxy *proxy, struct packed_block *blocks, size_t count,
                     struct buffer *space, struct addresses *lacking);
