/* Lets a store read from other sites the blocks that it lacks or has lost. */
#pragma once

#include "sites/route_table.h"

struct remote_reader;

/* From now on, sherd_read turns to the store's sites for each block that fails. It fails with
 * ERR_UNAVAILABLE if a block was never here, and a site that may have it cannot be reached. Nothing
 * is read or opened until then. */
status remote_reader_attach(sherd_store *home, struct passphrase_source passphrase,
                            struct remote_reader **out);

/* No read may be under way. Takes NULL. */
void remote_reader_detach(struct remote_reader *reader);

struct route_table *remote_reader_route_table(struct remote_reader *reader);
