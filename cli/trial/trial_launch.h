/* Starts the members of a trial cluster, waits until they serve, and stops them. */
#pragma once

#include "cli/frame/session.h"
#include "cli/trial/trial_process.h"

/* Starts zeroed but for `session`. The owner opens and closes `trial`. */
struct launch {
    struct session *session;
    struct trial trial;
    struct launched {
        bool is_wanted;
        pid_t pid; /* if this command started it */
    } members[MEMBER_KINDS][TRIAL_MAX_MEMBERS];
};

/* Starts a member that is not running, and wakes one that is paused. */
status launch_start(struct launch *launch, struct member member);
status launch_start_all(struct launch *launch, enum member_kind kind);

/* Waits until each member asked for so far serves: etcd and a proxy answer, and a node's disk is
 * ok. Where that depends on members that are down, it says so and does not wait for them. */
status launch_await(struct launch *launch);

/* Stops every member, or only those that this command started. Returns how many in `stopped`. */
status launch_stop(struct launch *launch, bool only_ours, unsigned *stopped);
