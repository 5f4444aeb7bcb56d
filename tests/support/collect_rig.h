/* A store, its backups and its collector, with a model of which roots must restore. */
#pragma once

#include "support/rig.h"

/* A small universe of blocks, so that backups share most. Block n has these children, or none.
 * The leaves of a family are nearly alike, so they become deltas of one another in every order.
 * Every other block is routed. */
enum {
    LEAVES = 24,
    FAMILIES = 6,
    BLOCKS = LEAVES + 12 + 8,
    MAX_ROOTS = 400,
    JOBS = 3,
    MAX_HELD = 4
};

enum fate {
    LIVE,
    FORGOTTEN,
    IN_DOUBT /* the power went before the answer */
};

struct root {
    enum fate fate;
    unsigned tops[MAX_HELD], top_count;
};

struct backup {
    sherd_job *job;
    struct root root;
    bool has_overslept;
};

struct world {
    uint64_t seed;
    struct rig rig;
    bool may_lose_power;
    sherd_address addresses[BLOCKS];
    struct root roots[MAX_ROOTS];
    unsigned root_count;
    struct backup backups[JOBS];
    Pb__GcProgress gc;
    unsigned runs, refusals;
    uint64_t dead_blocks;
};

struct key {
    char text[16];
};

unsigned world_pick(struct world *world, unsigned limit);
struct key root_key_of(unsigned root);

/* With `reuses`, the children are taken on trust, as from a cache. */
status world_write_tree(struct world *world, sherd_job *job, unsigned block, bool reuses);

uint64_t block_reach(unsigned block);
uint64_t world_live_blocks(const struct world *world);
void assert_live_roots_restore(struct world *world);
void backup_end(struct backup *backup);

/* Only a job that has outslept its lease may be refused. */
status world_judge(struct world *world, struct backup *backup, status code);

status world_commit(struct world *world, struct backup *backup);
status world_step_collector(struct world *world);
Pb__GcProgress world_run_to_end(struct world *world, Pb__GcProgress progress);
void assert_clean_after_two_quiet_runs(struct world *world);
