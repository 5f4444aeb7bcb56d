/* A simulated machine, which runs one process at a time. Its index is a real RocksDB, in a real
 * folder that each process gets anew. */
#pragma once

#include "sim/files.h"
#include "sim/sickness.h"
#include "sim/stage.h"

#define LONGEST_LINK_DELAY_NS SECOND_NS

struct machine {
    char name[24];
    struct files files;
    struct process *process; /* NULL while it is down */
    int64_t clock_error_ns;
    unsigned side; /* of a partition */
    bool is_cut_from_etcd;
    const struct machine *cut_caller; /* whose calls do not get here; may be NULL */
    int64_t link_delay_ns;            /* each way; a link has the greater of those of its ends */
    enum sickness sickness;

    unsigned index_folder; /* its number */
    void *index;           /* while it is open in its folder */
    bool is_index_latched; /* a write to that has failed */
};

enum index_fate {
    INDEX_BEHIND, /* as of its last flush */
    INDEX_AHEAD,  /* with all that it was told, whatever becomes of the disks */
    INDEX_BROKEN,
    INDEX_GONE,
    INDEX_FATES
};

/* Takes a zeroed struct. */
void machine_begin(struct machine *machine, const char *name);

/* The same, for the process that is running. */
void machine_adopt(struct machine *machine, const char *name);
void machine_end(struct machine *machine);

/* Makes a zeroed struct what another would be if its process were killed now. */
void machine_copy(struct machine *from, enum index_fate fate, struct machine *to);

/* Gives it a new process, whose first thread this is. */
void machine_start(struct machine *machine, void (*run)(void *), void *argument);

/* The same, and waits for the end of that thread, which must leave no other. */
void machine_run(struct machine *machine, void (*run)(void *), void *argument);

/* Does nothing if it is down. */
void machine_kill(struct machine *machine, enum index_fate fate);

void machine_set_clock(struct machine *machine, int64_t error_ns);

static inline struct machine *machine_of(const struct process *process)
{
    return process->owner;
}
