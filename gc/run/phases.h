/* The phases of a garbage collection run, and how each is committed in the map.
 *
 * The problem: backups go on during a run. A block may have no pointers when it is counted, and a
 * running job may find it as a duplicate and point to it a moment later. So a count alone never
 * proves that a block is garbage.
 *
 * The rule: a block dies only once no job can point to it any more, and a second count has shown
 * that none did. In between it is condemned: marked for deletion, but able to be revived. A job's
 * generation is the value of a counter in the map when the job began or last rolled over.
 *
 *   phase      next step
 *   idle       Count the new pointers, and condemn each block that has none. Then raise the job
 *              generation. Jobs of the new generation do not see what is condemned.
 *   condemned  Wait up to a minute for the older jobs to roll over or end. Then fence those that
 *              remain: writers refuse every write of an older generation.
 *   fenced     Count the pointers that were written up to the fence, and revive each condemned
 *              block that is pointed to again, with its children.
 *   decided    Record the deaths of the rest in their chains. Compaction frees the space later.
 *
 * This keeps invariant 4 (children first): no accepted block points to one that dies.
 *
 * Each try at a phase has an attempt id. Its results are stored as notes in the chains, and mean
 * nothing until the map commits that id. So any server can simply repeat a phase that was cut
 * short. The new id also shuts out a collector that was only paused, since writers refuse older
 * ids. */
#pragma once

#include "gc/run/collector.h"

/* One order, while it is carried out. */
struct collection {
    struct collector_host host;
    atomic_bool stopping;
    Pb__CollectorRequest order;
    Pb__CollectorReply result;
};

/* Does one phase, or a dry run or an audit. */
status collection_run(struct collection *collection);
