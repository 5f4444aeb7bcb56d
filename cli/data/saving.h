/* Holds the options, checks and output that `sherd backup` and `sherd put` have in common. */
#pragma once

#include "cli/frame/session.h"
#include "snapshot/backup/backup.h"

#include <limits.h>

#define REDUNDANCY_OPTION                                                                          \
    {                                                                                              \
        .name = "redundancy", .value = "M", .min = 1, .max = 31,                                   \
        .help = "how many fragments of each block may be lost (default: the store's)"              \
    }

#define RETAIN_OPTION                                                                              \
    {                                                                                              \
        .name = "retain-for", .value = "TIME",                                                     \
        .help = "lock the snapshot against deletion for this long, or until this date"             \
    }

#define TIME_OPTION                                                                                \
    {                                                                                              \
        .name = "time", .value = "DATE",                                                           \
        .help = "date the snapshot, when copying an older backup (default: now)"                   \
    }

#define ALLOW_EMPTY_OPTION                                                                         \
    {                                                                                              \
        .name = "allow-empty",                                                                     \
        .help = "save what is empty, although the series last had data there"                      \
    }

#define COMPRESSION_OPTION                                                                         \
    {                                                                                              \
        .name = "compression", .value = "LEVEL", .max = 19,                                        \
        .help = "from 1, the fastest, to 19, the smallest; 0 for none (default: 3)"                \
    }

/* A date or a duration, which must end in the future. */
status saving_read_lock(struct session *session, const char *text, int64_t *until_seconds);

/* Checks the series' name, opens the store, and checks --redundancy against it. */
status saving_begin(struct session *session, const char *name, unsigned *redundancy,
                    int64_t *retain_until, int64_t *time_ns);

/* NULL if this user has no place for one. */
const char *saving_cache_folder(char folder[PATH_MAX]);

/* --compression, as the options of a backup take it. */
int saving_compression(const struct session *session);

/* Takes ownership of `more`, an object with further fields for the JSON. */
void saving_print_result(struct session *session, const struct backup_result *result, json_t *more);
