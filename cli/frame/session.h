/* A session is one run of the `sherd` program. It holds the arguments, the output and the open
 * store for a command, and collects the exit code. */
#pragma once

#include "base/env.h"
#include "cli/frame/arguments.h"
#include "cli/frame/output.h"
#include "cli/frame/passphrase.h"
#include "cli/frame/terminal.h"
#include "proto/report.h"
#include "snapshot/history/catalog.h"

enum exit_code {
    EXIT_DONE = 0,
    EXIT_FAILED = 1,
    EXIT_USAGE = 2,
    EXIT_INCOMPLETE = 3, /* files were skipped, the store is degraded, or the report is lost */
    EXIT_LOST = 4
};

struct session {
    struct arguments arguments;
    struct output output;
    struct terminal terminal;
    struct env env; /* the system, with warnings going to the terminal */
    struct passphrase_input passphrase_input;
    struct passphrase_input new_passphrase_input;
    struct buffer passphrase; /* if set before the store is opened, none is asked for */
    int64_t patience_seconds;
    bool may_change; /* a command that does more than print has begun */
    const char *location;
    char expanded_location[PATH_MAX];
    bool is_cluster;
    sherd_store *store;
    Pb__StoreReport *report;                    /* the last that was read */
    const char *word_for_loss;                  /* NULL until it is needed */
    struct remote_reader *remote_reader;        /* NULL unless it was opened with its sites */
    struct snapshot subject;                    /* the last that was found */
    char reading[2 * SNAPSHOT_LABEL_BYTES + 4]; /* names the snapshots being read, if any */
    enum exit_code exit_code;
};

/* Runs a command line, whose `words` follow the program's name and end with NULL. */
enum exit_code session_run(const char *const *words);

/* Marks the thread's error as wrong usage, and returns the status to fail with. */
status session_misuse(struct session *session);
#define usage_error(session, ...) (error_set(__VA_ARGS__), error_not_ok(session_misuse(session)))

/* Keeps the graver of this exit code and the session's. */
void session_raise_exit(struct session *session, enum exit_code code);

/* Each reads an option, and leaves its result alone if that was not given. */
status session_read_duration(struct session *session, const char *option, int64_t *seconds);
status session_read_size(struct session *session, const char *option, unsigned least_kib,
                         uint64_t *bytes);

/* Sets `location` and `is_cluster`. */
status session_locate_store(struct session *session);

/* A passphrase source, whose context is the session. */
status session_give_passphrase(void *context, char *passphrase, size_t capacity, size_t *size);

/* Sets `store`, which the session closes. */
status session_open_store(struct session *session);

/* Replaces `report` with the open store's health as it is now. */
status session_read_report(struct session *session);

/* Opens another store with the same key file and passphrase. The caller closes it. */
status session_open_other(struct session *session, const char *location, sherd_store **store);

/* The same as session_open_store, but reads turn to other sites for what is not here. */
status session_open_with_sites(struct session *session);

/* After session_open_with_sites: gives this store's passphrase, to be tried on a site. */
struct passphrase_source session_site_passphrase(struct session *session);

/* ERR_UNAVAILABLE, with their names, if sites that hold the snapshot being read were not reached.
 */
status session_check_holders(struct session *session);

/* Opens the store with its sites, and resolves SNAPSHOT. From here on, ERR_CORRUPT means that data
 * is lost. */
status session_find_snapshot(struct session *session, const char *spec, struct snapshot *snapshot);
