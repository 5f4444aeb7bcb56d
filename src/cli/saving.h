/* What `backup` and `put` share. */
#pragma once

#include "cli/session.h"
#include "snapshot/backup.h"

#define REDUNDANCY_OPTION                                                                          \
    {                                                                                              \
        .name = "redundancy", .value = "M", .min = 1, .max = 31,                                   \
        .help = "how many fragments of each block may be lost (default: the store's)"              \
    }

/* Checks the series' name, opens the store, and checks --redundancy against it. */
status saving_begin(struct session *session, const char *name, unsigned *redundancy);

void saving_print_result(struct session *session, const struct backup_result *result);
