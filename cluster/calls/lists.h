/* The lists of cluster/calls/transport.h as bytes. A `_take` appends to its list, and fails with
 * ERR_INVALID on anything malformed. */
#pragma once

#include "cluster/calls/transport.h"
#include "cluster/net/network.h"

status list_status(const struct cursor *in);

void addresses_put(struct buffer *out, const struct address *addresses, size_t count);

void holdings_put(struct buffer *out, const struct holdings *holdings);
status holdings_take(struct slice bytes, uint32_t disk, struct holdings *out);

struct extents ARRAY_OF(struct extent);

void extents_put(struct buffer *out, const struct extent *extents, size_t count);
status extents_take(struct slice bytes, struct extents *out);

struct sealed_blocks ARRAY_OF(struct sealed_block);

/* The sealed bytes go in the payload. What is taken points into both. */
void sealed_blocks_put(struct buffer *out, const struct sealed_block *blocks, size_t count);
status sealed_blocks_take(struct slice bytes, struct payload_cursor payload,
                          struct sealed_blocks *out);

void presences_put(struct buffer *out, const struct presence *presences, size_t count);
status presences_take(struct slice bytes, struct presence *out, size_t count);

void locations_put(struct buffer *out, const struct locations *locations);
status locations_take(struct slice bytes, struct locations *out);

void root_list_put(struct buffer *out, const struct root_list *roots);
status root_list_take(struct slice bytes, struct root_list *out);

void damages_put(struct buffer *out, const struct damage *damages, size_t count);
status damages_take(struct slice bytes, struct damages *out);

void positions_put(struct buffer *out, const struct positions *positions);
status positions_take(struct slice bytes, struct positions *out);

void classes_put(struct buffer *out, const struct chain_health *health);
status classes_take(struct slice bytes, struct chain_health *health);

void containers_put(struct buffer *out, const struct listed_container *containers, size_t count);
status containers_take(struct slice bytes, struct listed_containers *out);
