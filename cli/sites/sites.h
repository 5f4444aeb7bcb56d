/* Helpers for the commands that speak of sites: the --rate option, and an overview of which site
 * holds which snapshot. */
#pragma once

#include "cli/frame/session.h"
#include "sites/site_log.h"

#define RATE_OPTION                                                                                \
    {                                                                                              \
        .name = "rate", .value = "SIZE", .help = "the most to copy in a second, such as 2M"        \
    }

/* A store's settings and logs. Starts zeroed; free it after a failure too. */
struct site_overview {
    Pb__SiteConfig *config;
    struct site_log logs;
};

status overview_read(struct site_overview *overview, sherd_store *store, enum site_log_scope scope);
void overview_free(struct site_overview *overview);

/* The calls below treat an overview that was never read as one with no sites. */

/* A list of the other sites that hold a snapshot. */
json_t *overview_holders_to_json(const struct site_overview *overview,
                                 const struct snapshot *snapshot);

bool overview_says_forgotten(const struct site_overview *overview, const struct snapshot *snapshot);

struct site_list_text {
    char text[512];
};

/* Such as " [here, attic]". Empty if there are no sites. */
struct site_list_text overview_whereabouts(const struct site_overview *overview,
                                           const struct snapshot *snapshot);

/* A line for each site. */
void overview_print_freshness(const struct site_overview *overview, struct output *output);
