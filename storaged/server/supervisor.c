#include "storaged/server/supervisor.h"

#include "base/ticker.h"
#include "storaged/server/state_folder.h"

#include <stdlib.h>
#include <string.h>

static const int64_t tick_ns = SECOND_NS / 4;
static const int64_t index_hang_ns = 10 * SECOND_NS;
/* By then the callers have given up, and a disk that merely hangs has long been left out. */
static const int64_t call_hang_ns = 60 * SECOND_NS;
/* Shortages that span the first time, with no gap as long as the second, are not passing ones. */
static const int64_t shortage_ns = 2 * SECOND_NS, shortage_gap_ns = 10 * SECOND_NS;
static const int64_t try_pause_ns = 2 * SECOND_NS;
static const int64_t first_absence_ns = SECOND_NS, longest_absence_ns = 256 * SECOND_NS;
/* A server that has served for this long starts again from the shortest absence. */
static const int64_t probation_ns = 600 * SECOND_NS;
/* An index moves to memory up to this size, and may grow to twice it there. */
static const uint64_t most_moved_bytes = 48 * MIB;

/* Only the ticker's thread uses this, once it runs. */
struct supervisor {
    struct engine_host host;
    struct ticker *ticker;
    struct watchdog *folder;
    struct cluster_engine *engine; /* NULL while the server has stepped down */
    struct index_policy policy;    /* for the next engine */
    bool is_memory_unlimited;      /* the server was started with its index in memory */

    int64_t opened_ns, next_try_ns;
    int64_t absence_ns;      /* how long the next fault keeps it away */
    int64_t folder_sound_ns; /* since when every check of the folder has passed; 0 if not */
    unsigned hangs;          /* the index may only be slow, so each lets it take twice as long */
    int64_t first_shortage_ns, last_shortage_ns;
    struct error fault; /* for which it has stepped down */
    status logged;      /* the last kind of failure to come back that the log has named */
};

static int64_t now_of(const struct supervisor *supervisor)
{
    return env_now_ns(supervisor->host.env);
}

/* ---- While it serves ---- */

static status check_index(struct supervisor *supervisor)
{
    struct index *index = engine_index(supervisor->engine);
    const char *folder = supervisor->host.settings->state;
    struct error cause;
    if (index_check_stall(index) * tick_ns > index_hang_ns << supervisor->hangs) {
        supervisor->hangs = MIN(supervisor->hangs + 1, 3);
        return error_new(ERR_UNAVAILABLE, "its index hangs; check the disk that holds %s", folder);
    }
    switch (index_state(index, &cause)) {
    case KV_SOUND:
        return OK;
    case KV_MOVED:
        if (supervisor->is_memory_unlimited || index_size(index) <= 2 * most_moved_bytes)
            return OK;
        /* fall through */
    case KV_UNWRITABLE:
        return error_new(ERR_IO, "it cannot write its index in %s (%s); " KV_FOLDER_ADVICE, folder,
                         cause.message);
    case KV_UNREADABLE:
    case KV_DAMAGED:
        break;
    }
    return error_new(ERR_CORRUPT,
                     "it cannot read its index (%s), and will rebuild it if need be; check the "
                     "disk that holds %s",
                     cause.message, folder);
}

static status check_calls(struct supervisor *supervisor)
{
    if (engine_check_stall(supervisor->engine) * tick_ns > call_hang_ns)
        return error_new(ERR_UNAVAILABLE, "a request has not ended in a minute; check its disks, "
                                          "and restart it if it stays away");
    if (!engine_take_shortage(supervisor->engine))
        return OK;
    int64_t now_ns = now_of(supervisor);
    if (!supervisor->last_shortage_ns || now_ns - supervisor->last_shortage_ns > shortage_gap_ns)
        supervisor->first_shortage_ns = now_ns;
    supervisor->last_shortage_ns = now_ns;
    return now_ns - supervisor->first_shortage_ns < shortage_ns
               ? OK
               : error_new(ERR_MEMORY, "it keeps running out of memory, threads or open files; "
                                       "raise its limits, such as LimitNOFILE");
}

static void close_engine(struct supervisor *supervisor)
{
    struct index *index = engine_index(supervisor->engine);
    members_set_trouble(supervisor->host.members, supervisor->fault.message, true);
    /* Both may wait for as long as the fault lasts. The lease has a thread of its own. */
    engine_withdraw(supervisor->engine);
    supervisor->policy.needs_folder = index_size(index) > most_moved_bytes;
    supervisor->policy.checks_all = index_state(index, NULL) == KV_UNREADABLE;
    engine_close(supervisor->engine);
    supervisor->engine = NULL;
    supervisor->logged = OK;
    supervisor->absence_ns = MIN(2 * supervisor->absence_ns, longest_absence_ns);
}

/* The thread's message says why. */
static void step_down(struct supervisor *supervisor, status code)
{
    int64_t absence_ns = supervisor->absence_ns;
    supervisor->fault.code = OK;
    error_keep(&supervisor->fault, code);
    env_log(supervisor->host.env, LOG_ERROR, "stepping down until it can work again, since %s",
            supervisor->fault.message);
    close_engine(supervisor);
    supervisor->next_try_ns = now_of(supervisor) + absence_ns;
}

/* For an index in memory. Returns whether its folder has worked for long enough to go back to it.
 */
static bool is_folder_back(struct supervisor *supervisor)
{
    struct index *index = engine_index(supervisor->engine);
    const char *folder = supervisor->host.settings->state;
    struct error cause;
    if (now_of(supervisor) < supervisor->next_try_ns || index_state(index, &cause) != KV_MOVED)
        return false;
    status code = state_folder_check(supervisor->folder, folder, index_size(index));
    if (code == ERR_MISSING && supervisor->logged != code)
        env_log(supervisor->host.env, LOG_WARNING, "%s", error_message());
    supervisor->logged = code;
    if (code != ERR_MISSING)
        error_set("it cannot write to %s (%s); " KV_FOLDER_ADVICE, folder, cause.message);
    error_prefix("its index is in memory");
    members_set_trouble(supervisor->host.members, error_message(), false);

    int64_t now_ns = now_of(supervisor);
    supervisor->next_try_ns = now_ns + try_pause_ns;
    if (code != OK || !supervisor->folder_sound_ns)
        supervisor->folder_sound_ns = code == OK ? now_ns : 0;
    return code == OK && now_ns - supervisor->folder_sound_ns >= supervisor->absence_ns;
}

static void watch(struct supervisor *supervisor)
{
    if (now_of(supervisor) - supervisor->opened_ns > probation_ns) {
        supervisor->absence_ns = first_absence_ns;
        supervisor->hangs = 0;
    }
    status code = check_index(supervisor);
    if (code == OK)
        code = check_calls(supervisor);
    if (code != OK) {
        step_down(supervisor, code);
    } else if (is_folder_back(supervisor)) {
        supervisor->fault = (struct error){ERR_RETRY, "it is moving its index back to its folder"};
        env_log(supervisor->host.env, LOG_INFO, "%s works again; moving the index back to it",
                supervisor->host.settings->state);
        close_engine(supervisor);
        supervisor->next_try_ns = 0;
    }
}

/* ---- While it has stepped down ---- */

static status open_engine(struct supervisor *supervisor)
{
    TRY(engine_open(&supervisor->host, supervisor->policy, &supervisor->engine));
    supervisor->opened_ns = now_of(supervisor);
    supervisor->folder_sound_ns = supervisor->last_shortage_ns = 0;
    return OK;
}

static status reopen(struct supervisor *supervisor)
{
    const char *folder = supervisor->host.settings->state;
    TRY(state_folder_check_descriptors(supervisor->folder, folder));
    /* An index that fails to open is deleted, and a large one takes hours to rebuild. */
    status code = state_folder_check(supervisor->folder, folder, 0);
    if (code != OK && supervisor->policy.needs_folder)
        return code;
    supervisor->policy.shuns_folder = code == ERR_MISSING || code == ERR_UNAVAILABLE;
    TRY(open_engine(supervisor));
    struct error failure = {0};
    error_keep(&failure, engine_start_timers(supervisor->engine));
    if (failure.code != OK)
        close_engine(supervisor);
    return error_raise(&failure);
}

static void try_to_return(struct supervisor *supervisor)
{
    status code = reopen(supervisor);
    if (code == OK) {
        supervisor->is_memory_unlimited = false;
        supervisor->logged = OK;
        members_set_trouble(supervisor->host.members, "", false);
        env_log(supervisor->host.env, LOG_INFO, "serving again");
        return;
    }
    if (code != supervisor->logged)
        env_log(supervisor->host.env, LOG_WARNING, "cannot serve again yet: %s", error_message());
    supervisor->logged = code;
    error_set("%s; it cannot come back yet: %s", supervisor->fault.message, error_message());
    members_set_trouble(supervisor->host.members, error_message(), true);
    supervisor->next_try_ns = now_of(supervisor) + try_pause_ns;
}

static void tick(void *context)
{
    struct supervisor *supervisor = context;
    if (supervisor->engine)
        watch(supervisor);
    if (!supervisor->engine && now_of(supervisor) >= supervisor->next_try_ns)
        try_to_return(supervisor);
}

static status start(struct supervisor *supervisor)
{
    const struct engine_host *host = &supervisor->host;
    TRY(state_folder_watch(host->env, host->settings->state, &supervisor->folder));
    TRY(open_engine(supervisor));
    supervisor->is_memory_unlimited =
        index_state(engine_index(supervisor->engine), NULL) == KV_MOVED;
    TRY(members_follow(host->members, engine_number(supervisor->engine)));
    TRY(engine_start_timers(supervisor->engine));
    return ticker_start(host->env, tick_ns, tick, supervisor, &supervisor->ticker);
}

status supervisor_start(const struct engine_host *host, struct supervisor **out)
{
    struct supervisor *supervisor = calloc(1, sizeof *supervisor);
    if (!supervisor)
        return error_memory();
    supervisor->host = *host;
    supervisor->policy.most_moved_bytes = most_moved_bytes;
    supervisor->absence_ns = first_absence_ns;
    struct error failure = {0};
    error_keep(&failure, start(supervisor));
    if (failure.code == OK)
        *out = supervisor;
    else
        supervisor_stop(supervisor);
    return error_raise(&failure);
}

void supervisor_stop(struct supervisor *supervisor)
{
    if (!supervisor)
        return;
    ticker_stop(supervisor->ticker);
    engine_close(supervisor->engine);
    watchdog_free(supervisor->folder);
    free(supervisor);
}
