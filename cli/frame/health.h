/* Describes a store's health, in words and in JSON, for `init`, `status` and `scrub`. */
#pragma once

#include "cli/frame/session.h"
#include "proto/report.h"

const char *health_name(enum store_health health);

/* Says in plain words how many devices, disks and nodes may fail, and what to do next. */
void health_print(struct session *session, const Pb__StoreReport *report);

/* For data that could not be read: "unavailable" if absent disks may bring it back, else "lost".
 * It keeps the thread's message. */
const char *health_word_for_loss(struct session *session);

/* Raises the exit code to match, and names each snapshot and path that is lost: as lines, or in the
 * JSON list "lost". */
status health_conclude(struct session *session, const Pb__StoreReport *report);

/* Names each snapshot and path that the store cannot give, after `verdict` or in the JSON list.
 * Text stops at a screenful or two, and counts the rest. Sets `affected` to the number of those
 * snapshots. */
status health_name_losses(struct session *session, const char *verdict, size_t *affected);

/* Names the snapshots that were written at a weaker class by choice: in a line, and in the
 * list `labels`. */
status health_name_weaker(struct session *session, const Pb__StoreReport *report, json_t *labels);

json_t *health_to_json(const Pb__StoreReport *report);
