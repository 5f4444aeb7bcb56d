/* One history: a cluster, perhaps a second site, clients that work, and faults that strike. */
#pragma once

#include "sim/cluster.h"
#include "sim/model.h"

enum {
    WORLD_CLIENTS = 3
};

struct client {
    struct machine machine;
    struct world *world;
    unsigned number;
};

struct world {
    struct cluster home, far; /* the second may have no members */
    struct client clients[WORLD_CLIENTS];
    struct model model;
    bool is_working;     /* while it is set, the clients begin new work */
    bool is_calm;        /* no fault has struck yet, so nothing may fail */
    unsigned disks_lost; /* and not removed yet */
    unsigned disks_added, splits;
};

/* ---- work.c ---- */

/* Its machine is down again once the work has ended. */
void client_start(struct client *client);

status world_add_disk(struct world *world, sherd_store *store, const struct member *node);

/* ---- faults.c ---- */

/* Strikes for about this long with faults that destroy nothing that was synced. On return, all have
 * ended and every server has been started again. */
void storm(struct world *world, int64_t duration_ns);

/* ---- lasting_faults.c ---- */

/* Works beside a sick server, a proxy that is cut off, slow links or a dead name server, as the
 * seed says. The store must be healthy, and needs to heal afterwards. */
void work_beside_lasting_fault(struct world *world, sherd_store *store);

/* ---- damage.c ---- */

/* Keeps what the disks hold now, for one of them to come back with. */
void damage_remember(struct world *world);

/* Destroys some of what one node has, or as many disks as may fail. */
void damage_strike(struct world *world, const Pb__StoreReport *report);

/* Destroys just as many disks as may fail. */
void damage_take_disks(struct world *world, const Pb__StoreReport *report);

/* ---- history.c ---- */

/* Runs one on the stage, and returns if no promise was broken. */
void history_run(void);
