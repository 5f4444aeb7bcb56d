/* What server.c, which opens and closes a server, shares with server_calls.c. */
#pragma once

#include "base/stall_detector.h"
#include "storaged/gc/scratch_db.h"
#include "storaged/maintenance/maintenance.h"
#include "storaged/server/server.h"

struct storage {
    struct server_context server;
    struct chain_set chains;
    struct disk_upkeep upkeep;
    struct maintenance *maintenance;
    struct scratch_db scratch;
    bool folder_hangs;
    struct stall_detector disk_calls; /* those that backups and restores wait for */
};

/* The value for `chains.transport`. */
extern const struct transport server_calls;
