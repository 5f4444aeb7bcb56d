/* Reading from other sites what a store lacks or has lost. */
#pragma once

#include "sites/atlas.h"

struct far_reader;

/* From now on, sherd_read turns to the store's sites for each block that fails. It fails with
 * ERR_UNAVAILABLE if a block was never here, and a site that may have it cannot be reached. Nothing
 * is read or opened until then. */
status far_reader_attach(sherd_store *home, struct passphrase_source passphrase,
                         struct far_reader **out);

/* No read may be under way. Takes NULL. */
void far_reader_detach(struct far_reader *reader);

struct atlas *far_reader_atlas(struct far_reader *reader);
