/* A term is the time for which one server is the only writer of a chain. This module begins terms,
 * and appends synchruns within them.
 *
 * The problem: a writer that has lost its place in the map may not know it yet, and may still be
 * appending. If two writers each had a write acknowledged, the chain would fork.
 *
 * The rule, which is called fencing: a new writer first has the map grant it a higher term. It then
 * surveys the chain's disks in that term. A disk answers only once its server has heard of the term
 * and the appends under way have finished, and from then on it refuses those of older terms. A
 * write is acknowledged only when every component has synced it, so one fenced component is enough
 * to stop the old writer. The new writer then recovers the tail (tail_recovery.h), and records
 * where the chain ended in the first record of its term. Only after that does it write anything
 * else.
 *
 * This keeps invariant 3 (one writer). A failed append ends the term, and the write is repeated at
 * full width in the next one, which keeps invariant 2 (acknowledged means synced everywhere). */
#pragma once

#include "storaged/chain/chain.h"

/* The term that we hold, as far as we know, or 0. */
uint32_t chain_term(struct chain *chain);

/* Whether our view is sure to be the chain's: we are its writer, and no disk that the term depends
 * on (term_disks.h) has come or gone. */
bool chain_is_current_writer(struct chain *chain);

/* Gives the current view, with a reference. `for_write` first makes sure that we hold a term.
 * Another server than the writer may serve reads too, but it surveys the disks each time. */
status chain_view(struct chain *chain, bool for_write, struct view **out);

/* Like chain_view, for a caller that only needs the term, or an index that is up to date. Sets
 * `newest`, unless it is NULL, to the chain's last position. */
status chain_catch_up(struct chain *chain, bool for_write, uint64_t *newest);

/* Ends our term and drops our view, so that the next call asks the disks anew. */
void chain_give_up_term(struct chain *chain);

/* Brings our view up to date with what one disk holds, unless that is NO_DISK, and with the trails.
 */
status chain_survey_again(struct chain *chain, uint32_t disk);

/* Makes the chain busy, and runs `action` as chain_in_term does. */
status chain_run_exclusive(struct chain *chain, status (*action)(struct chain *, void *),
                           void *context);

/* Returns once a record that is just a table is durable. */
status chain_record_table(struct chain *chain, enum record_kind kind, struct slice table);

void chain_set_busy(struct chain *chain);
void chain_set_idle(struct chain *chain);

/* The calls below are for the thread that made the chain busy. */

void chain_end_term(struct chain *chain);

/* Starts the next synchrun of our term. */
void chain_begin_synchrun(struct chain *chain, enum record_kind kind, struct synchrun *synchrun);

/* Appends an encoded synchrun to every component. A failure ends the term. */
status chain_append(struct chain *chain, const struct synchrun *synchrun);
status chain_append_table(struct chain *chain, enum record_kind kind, struct slice table);

/* Runs `action` in a term, and again in a new one for as long as disks fail under it.
 * A server with peers leaves the trying again to its caller, with ERR_UNAVAILABLE. */
status chain_in_term(struct chain *chain, status (*action)(struct chain *, void *), void *context);
