/* Checks a backup against its series, so that an accident cannot pass for the next good snapshot.
 *
 * A root records a mark for each path that was named and each mount below those, with what that
 * path should hold. One that was found empty still should hold it, so it is reported the next night
 * too. */
#pragma once

#include "snapshot/backup/backup.h"
#include "snapshot/history/snapshot_writer.h"
#include "snapshot/source/sources.h"

/* Before the scan. Records the source in the session. ERR_REFUSED, with a name to use, if the name
 * is a default and the series holds other paths or another host's. */
status series_check_source(struct snapshot_writer *writer, const struct sources *sources,
                           const struct backup_options *options);

/* During the scan, for each folder that was not named. Reports one that is empty, where the last
 * snapshot had a mount with data. */
status series_check_folder(struct snapshot_writer *writer, const char *path,
                           enum path_holding holding, bool is_mount);

/* After the scan. Reports each path that is empty where the series last had data, or fails with
 * ERR_REFUSED if no path has any. */
status series_check_paths(struct snapshot_writer *writer, const struct sources *sources,
                          bool allow_empty);

/* ERR_REFUSED if a stream is empty, and the series last had data. */
status series_check_stream(struct snapshot_writer *writer, bool is_empty, bool allow_empty);
