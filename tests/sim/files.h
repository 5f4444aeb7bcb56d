/* A machine's disk interface over a platter: calls take time, and may fail. Each folder at the top
 * is a disk of its own. */
#pragma once

#include "base/vfs.h"
#include "sim/fake_disk.h"

enum trouble {
    TROUBLE_NONE,
    TROUBLE_FULL,
    TROUBLE_READS,
    TROUBLE_WRITES,
    TROUBLE_SYNCS,
    TROUBLE_READ_ONLY,
    TROUBLE_FROZEN, /* changes hang until it ends */
    TROUBLE_HUNG,   /* all calls do */
    TROUBLE_KINDS
};

struct files {
    struct vfs vfs;
    struct platter platter;
    const char *machine; /* its name, which sets its devices apart from those of others */

    /* One call in `odds` of that kind fails, below that folder. */
    enum trouble trouble;
    char troubled[PLATTER_PATH_BYTES];
    unsigned odds;

    bool is_cramped; /* its disks have room for a few records at a time, and never more */

    uint64_t calls_left; /* the call that takes this to 0 fails */

    /* May be NULL. Called just before each write, sync or change of a name. */
    void (*before_change)(void *context);
    void *context;
};

/* Takes a zeroed struct. */
void files_begin(struct files *files, const char *machine);

/* For when their holder has died. */
void files_unlock(struct files *files);
