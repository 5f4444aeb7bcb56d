/* Describes a cluster's daemons, and when a store was last collected and scrubbed. */
#pragma once

#include "cli/frame/session.h"

/* A line for each kind of daemon, or with `is_verbose` a row for each daemon. */
void daemons_print(struct output *output, const Pb__StoreReport *report, bool is_verbose);
void upkeep_print(struct session *session, const Pb__StoreReport *report);

/* The fields of both, in a new object. */
json_t *daemons_to_json(const Pb__StoreReport *report, bool is_cluster);
