/* A readback reads records from the medium, past the page cache, and verifies their checksums. It
 * is done before another copy is dropped in their favour (invariant 6), and by the background
 * scrub. */
#pragma once

#include "storaged/chain/chain_view.h"

/* Appends what is wrong in a record that was read with this outcome. */
status readback_list_damage(status outcome, struct slice bytes, struct record_id id, unsigned width,
                            struct damages *out);

/* Sets `is_sound` if the disk gives this record with all its checksums right. Otherwise the damage
 * is noted, so that a rebuild repairs it. A disk that does not answer is a failure. */
status readback_record(const struct server_context *server, uint32_t disk, struct record_id id,
                       bool *is_sound);

/* The same for each component that holds the synchrun. Sets `sound` to those that passed. */
status readback_synchrun(const struct server_context *server, const struct view *view,
                         uint64_t position, uint32_t *sound);
