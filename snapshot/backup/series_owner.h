/* Keeps two sources from sharing a series because their default names are alike. */
#pragma once

#include "snapshot/history/snapshot_writer.h"
#include "snapshot/source/sources.h"

/* ERR_REFUSED, with a name to use, if the writer's series belongs to other paths or another host.
 * The source of the writer's snapshot must be set. */
status series_owner_check(const struct snapshot_writer *writer, const struct sources *sources);
