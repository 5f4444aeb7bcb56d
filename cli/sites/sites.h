/* What the commands that speak of sites share. */
#pragma once

#include "cli/frame/session.h"
#include "sites/book.h"

#define RATE_OPTION                                                                                \
    {                                                                                              \
        .name = "rate", .value = "SIZE", .help = "the most to copy in a second, such as 2M"        \
    }

/* Leaves `bytes` alone if --rate is not given. */
status sites_read_rate(struct session *session, uint64_t *bytes);

/* A store's settings and logs. Starts zeroed; free it after a failure too. */
struct survey {
    Pb__SiteConfig *config;
    struct book book;
};

status survey_read(struct survey *survey, sherd_store *store, enum book_scope scope);
void survey_free(struct survey *survey);

/* The rest take a survey that was never read as one of no sites. */

/* A list of the other sites that hold a snapshot. */
json_t *survey_holders_to_json(const struct survey *survey, const struct snapshot *snapshot);

bool survey_says_forgotten(const struct survey *survey, const struct snapshot *snapshot);

struct whereabouts {
    char text[512];
};

/* Such as " [here, attic]". Empty if there are no sites. */
struct whereabouts survey_whereabouts(const struct survey *survey, const struct snapshot *snapshot);

/* A line for each site. */
void survey_print_freshness(const struct survey *survey, struct output *output);
