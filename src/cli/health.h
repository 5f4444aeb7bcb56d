/* How `init`, `status` and `scrub` speak of a store's health. */
#pragma once

#include "cli/session.h"
#include "proxyd/report.h"

const char *health_name(enum store_health health);

/* Says in plain words how many disks may fail, and how many nodes if there are several. */
void health_print(struct output *output, const struct store_report *report);

/* Raises the exit code to match, and names each snapshot and path that is lost: as lines, or in the
 * JSON list "lost". */
status health_conclude(struct session *session, const struct store_report *report);
