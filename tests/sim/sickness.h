/* What may be wrong with a storage server that still answers pings. */
#pragma once

#include <stdbool.h>

enum sickness {
    SICK_NOT,
    SICK_INDEX_WRITES,       /* once one has failed, all do until the index is opened again */
    SICK_LARGE_INDEX_WRITES, /* the same, and the index claims to be too large for memory */
    SICK_INDEX_READS,
    SICK_INDEX_DAMAGE, /* it ends when the index is deleted */
    SICK_INDEX_HANGS,
    SICK_APPENDS_HANG, /* inside the server, where no watchdog sees it */
    SICK_NO_DESCRIPTORS,
    SICK_NO_MEMORY, /* for large allocations. A proxy may have this too */
    SICKNESSES
};

/* These are about the running process. */

/* Returns whether it has this sickness, and if so counts that it has struck. */
bool sickness_strikes(enum sickness sickness);

/* Waits while it has this one. */
void sickness_hang(enum sickness sickness);

/* For RocksDB's calls on a folder: sets the error, and returns true, if the call is to fail. */
bool sickness_spoils_folder(char **error);
