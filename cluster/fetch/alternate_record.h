/* Finds a sound copy of a damaged record. Moves and splits can leave one record on several disks.
 */
#pragma once

#include "cluster/search/disk_filters.h"

/* Reads a sound copy into `out`, from one of the component's earlier homes or from an overflow
 * container. ERR_MISSING if no disk that is up gives one. */
status alternate_record_find(struct filters *filters, struct transport *transport,
                             struct coordinator *coordinator, const Pb__Supernode *supernode,
                             struct record_id id, struct buffer *out);
