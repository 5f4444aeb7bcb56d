/* Decides what a site should do about one snapshot, and what it should log about it. It does no
 * I/O. */
#pragma once

#include "sites/site_log.h"

/* One snapshot, as a store's roots, marks and logs have it. */
struct snapshot_facts {
    struct snapshot_state known;
    bool has_data_root, has_placeholder;
    uint32_t data_root_number; /* the highest that is alive */
    bool placeholder_ended, data_root_ended;
    uint32_t ended_data_root_number; /* the highest */
    int64_t locked_until;            /* here */
    int64_t ended_seconds;           /* when the last of its roots here was deleted */
    /* A newer one has yet to arrive, and none of the newer ones that are here can replace it. */
    bool is_last_resort;
};

struct snapshot_action {
    bool forgets;
    bool renews;           /* its data root, under the number in `fact` */
    bool lists;            /* by a placeholder */
    int64_t locks_until;   /* 0 for no lock */
    Pb__SiteFact fact;     /* borrows from the snapshot_facts */
    bool fact_wants_image; /* which no log has */
    bool is_news;
};

struct snapshot_action snapshot_action_for(const struct snapshot_facts *given,
                                           int64_t delay_seconds, int64_t now_seconds);

/* Whether the data may yet be copied to the site that says this. */
bool fact_awaits_data(const struct snapshot_state *known, const Pb__SiteFact *fact);

/* Whether the other snapshots can go on, as after a race with a lock or with a root that is lost.
 */
bool is_fault_of_one_snapshot(status code);
