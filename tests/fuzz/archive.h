/* Tar streams for the fuzzers. */
#pragma once

#include "snapshot/history/catalog.h"

/* With pax and GNU records. The caller frees it. */
struct buffer archive_example(void);

/* Gives each block that looks like a header the right checksum. */
void archive_repair_sums(struct buffer *tar);

struct snapshot archive_store(sherd_store *store, struct slice tar);
