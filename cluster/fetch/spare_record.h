/* Moves and splits can leave a record on several disks, so a damaged one may have a sound twin. */
#pragma once

#include "cluster/search/disk_filters.h"

/* Reads a sound copy into `out`, from the component's trail or from a disk where it lodges.
 * ERR_MISSING if no disk that is up gives one. */
status spare_record_find(struct filters *filters, struct transport *transport,
                         struct coordinator *coordinator, const Pb__Supernode *supernode,
                         struct record_id id, struct buffer *out);
