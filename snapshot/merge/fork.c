#include "snapshot/merge/fork.h"

#include "snapshot/history/series_tip.h"

#include <stdlib.h>
#include <string.h>

static status check_is_free(sherd_store *store, const char *name)
{
    TRY(snapshot_check_name(name));
    struct snapshot_list list = {0};
    status code = root_list(store, name, &list);
    free(list.items);
    if (code == OK && list.count)
        return error_new(ERR_EXISTS, "there is a series %s already; give the fork a new name",
                         name);
    return code;
}

static status write_fork(const struct env *env, sherd_store *store, sherd_job *job,
                         const struct ancestry *origin, struct snapshot *fork)
{
    struct ancestry ancestry = ancestry_newborn(env, store, fork->name);
    fork->time_ns = env_wall_ns(env);
    fork->retained_until = 0;
    commit_set_order(store, fork, (uint64_t)MAX(fork->time_ns, 1));
    status code = ancestry_inherit(&ancestry, (struct parents){.ours = origin});
    if (code == OK)
        code = ancestry_drop_lost(&ancestry, store);
    if (code == OK)
        code = root_write_exactly(job, fork, origin->self.top, &ancestry);
    ancestry_free(&ancestry);
    return code;
}

status snapshot_fork(const struct env *env, sherd_store *store, const struct snapshot *origin,
                     const char *name, struct snapshot *out)
{
    TRY(check_is_free(store, name));
    TRY(snapshot_check_is_here(origin));
    /* The job comes first, so that what the root names is safe once it has been read. */
    sherd_job *job;
    TRY(sherd_job_open(store, &job));
    struct ancestry ancestry = {0};
    struct snapshot fork = *origin;
    struct error error = {0};
    error_keep(&error, root_read_ancestry(store, &fork, &ancestry));
    memcpy(fork.name, name, strlen(name) + 1);
    fork.plain_bytes = fork.packed_bytes = 0;
    if (error.code == OK)
        error_keep(&error, write_fork(env, store, job, &ancestry, &fork));
    ancestry_free(&ancestry);
    sherd_job_close(job);
    *out = fork;
    return error_raise(&error);
}
