/* Checks a backup against its series, so that an accident cannot pass for the next good snapshot.
 *
 * For each named path, and each mount below those, the root records a mark: a hash of the path,
 * together with what the path should hold. A path that was found empty keeps its earlier
 * expectation, so the next backup reports it too. */
#pragma once

#include "snapshot/backup/backup.h"
#include "snapshot/history/snapshot_writer.h"
#include "snapshot/source/sources.h"

/* Call this before the scan. Records the source in the writer's snapshot. ERR_REFUSED, with a name
 * to use, if the name is a default and the series holds other paths or another host's. */
status series_check_source(struct snapshot_writer *writer, const struct sources *sources,
                           const struct backup_options *options);

/* Call this during the scan, for each folder that was not named. Reports one that is empty, where
 * the last snapshot had a mount with data. */
status series_check_folder(struct snapshot_writer *writer, const char *path,
                           enum path_holding holding, bool is_mount);

/* Call this after the scan. Reports each path that is empty where the series last had data, or
 * fails with ERR_REFUSED if no path has any. */
status series_check_paths(struct snapshot_writer *writer, const struct sources *sources,
                          bool allow_empty);

/* ERR_REFUSED if a stream is empty, and the series last had data. */
status series_check_stream(struct snapshot_writer *writer, bool is_empty, bool allow_empty);
