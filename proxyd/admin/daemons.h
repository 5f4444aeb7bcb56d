/* Finds out which of a cluster's daemons run: the members of etcd, the storage servers and the
 * proxies. The map lists the proxies that are expected. Every call is thread-safe. */
#pragma once

#include "cluster/membership/etcd.h"
#include "proto/arena.h"
#include "proto/report.h"
#include "proxyd/proxy.h"

struct daemons;

/* All is borrowed. `own_name` is NULL for a proxy that
 * serves no clients. */
status daemons_new(const struct env *env, struct coordinator *coordinator,
                   struct consensus *consensus, const char *own_name, struct daemons **out);
void daemons_free(struct daemons *daemons);

/* ERR_INVALID, with the reason. */
status daemons_check_name(const char *name);

/* Enters this proxy in the map, unless it is there. */
status daemons_expect_self(struct daemons *daemons);

/* Takes a proxy out of the map. ERR_REFUSED while it runs. */
status daemons_remove_proxy(struct daemons *daemons, const char *name);

/* Adds the daemons and their problems to a report, within a few seconds whatever etcd does. */
void daemons_report(struct daemons *daemons, struct arena *arena, Pb__StoreReport *report);

/* `next` is what to do about it, or "". */
void report_add_problem(struct arena *arena, Pb__StoreReport *report, const char *next,
                        const char *format, ...) PRINTF_LIKE(4);
