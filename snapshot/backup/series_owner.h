/* Keeps two sources from sharing a series because their default names are alike. */
#pragma once

#include "snapshot/history/snapshot_writer.h"
#include "snapshot/source/sources.h"

/* ERR_REFUSED, with a name to use, if the session's series belongs to other paths or another host.
 * The session's snapshot must have its source. */
status series_owner_check(const struct snapshot_writer *writer, const struct sources *sources);
