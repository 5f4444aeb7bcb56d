/* This module reads the tables of synchruns from whichever server holds them. A server that was
 * away, or that is new to a supernode, needs all of them in its index before it can answer for the
 * chain. */
#pragma once

#include "storaged/chain/chain_view.h"

/* Reads a synchrun's header and table from a component that has them sound, this server's first.
 * ERR_MISSING if none has. */
status read_metadata(const struct server_context *server, const struct view *view,
                     uint64_t position, struct buffer *bytes, struct record_header *header,
                     struct slice *table);

/* Whether enough components have an orphan to decode a block of this class. Spans cover an orphan
 * whether a disk has it or not, so this has to read its table from each. */
status orphan_decodes(const struct server_context *server, const struct view *view,
                      uint64_t position, unsigned redundancy, bool *decodes);

/* Whether so few components lack the orphan that they could all be failed disks. */
status orphan_may_be_acknowledged(const struct server_context *server, const struct view *view,
                                  uint64_t position, unsigned redundancy, bool *is_possible);

/* Enters in the index each synchrun that the view's disks hold. The index is known to be complete
 * up to `*caught_up`, which this advances. Sets `has_holes` if some stretch of the chain stays
 * unknown. */
status index_catch_up(const struct server_context *server, const struct view *view,
                      uint64_t *caught_up, bool *has_holes);

/* The same for the synchruns that tail recovery has decided on, which the chain's links may
 * skip. */
status index_decided(const struct server_context *server, const struct view *view);
