#include "proxyd/api/job_table.h"

#include <stdlib.h>
#include <string.h>
#include <utlist.h>

enum {
    MAX_JOBS = 4096,
    MAX_JOBS_OF_A_KEY = 512
};

static const int64_t idle_ns = SECOND_NS;
static const int64_t expiry_ns = 10 * SECOND_NS;

struct listed_job {
    struct listed_job *next;
    struct job *job;
    struct public_key key; /* zero for a client in this process */
    uint8_t id[ID_BYTES];
    bool expires, dropped;
    unsigned borrowers;
    int64_t used_ns;
};

struct job_table {
    const struct env *env;
    struct monitor *monitor;
    struct listed_job *jobs;
};

status job_table_new(const struct env *env, struct job_table **out)
{
    struct job_table *table = calloc(1, sizeof *table);
    if (!table || !(table->monitor = monitor_new(env))) {
        free(table);
        return error_memory();
    }
    table->env = env;
    *out = table;
    return OK;
}

static void close_jobs(struct listed_job *listed)
{
    for (struct listed_job *next; listed; listed = next) {
        next = listed->next;
        job_close(listed->job);
        free(listed);
    }
}

void job_table_free(struct job_table *table)
{
    if (!table)
        return;
    close_jobs(table->jobs);
    monitor_free(table->monitor);
    free(table);
}

static bool is_owner(const struct listed_job *listed, const struct public_key *key)
{
    return key ? listed->expires && public_key_is(&listed->key, public_key_slice(key))
               : !listed->expires;
}

static struct listed_job *find(const struct job_table *table, struct job_name name)
{
    struct listed_job *each = table->jobs;
    while (each && (each->dropped || !is_owner(each, name.key) ||
                    slice_compare((struct slice){each->id, ID_BYTES}, name.id) != 0))
        each = each->next;
    return each;
}

static status add(struct job_table *table, struct job_name name, struct job *job)
{
    size_t all = 0, own = 0;
    for (const struct listed_job *each = table->jobs; each; each = each->next, all++)
        own += is_owner(each, name.key);
    if (name.id.size != ID_BYTES)
        return error_new(ERR_INVALID, "a job's id has %d bytes", ID_BYTES);
    if (name.key && (all >= MAX_JOBS || own >= MAX_JOBS_OF_A_KEY))
        return error_new(ERR_UNAVAILABLE, "a proxy takes %d jobs at once, and %d of one key",
                         MAX_JOBS, MAX_JOBS_OF_A_KEY);
    struct listed_job *listed = malloc(sizeof *listed);
    if (!listed)
        return error_memory();
    *listed = (struct listed_job){table->jobs, job, .expires = name.key != NULL,
                                  .used_ns = env_now_ns(table->env)};
    if (name.key)
        listed->key = *name.key;
    memcpy(listed->id, name.id.data, ID_BYTES);
    table->jobs = listed;
    return OK;
}

status job_table_add(struct job_table *table, struct job_name name, struct job *job)
{
    monitor_lock(table->monitor);
    bool exists = find(table, name) != NULL;
    status code = exists ? OK : add(table, name, job);
    monitor_unlock(table->monitor);
    if (exists || code != OK)
        job_close(job);
    return code;
}

struct job *job_table_borrow(struct job_table *table, struct job_name name)
{
    monitor_lock(table->monitor);
    struct listed_job *listed = find(table, name);
    if (listed)
        listed->borrowers++;
    monitor_unlock(table->monitor);
    return listed ? listed->job : NULL;
}

/* Unlocks the table. Closing waits for batches in flight, so it comes after. */
static void close_dropped(struct job_table *table)
{
    struct listed_job *dropped = NULL, *each, *next;
    LL_FOREACH_SAFE (table->jobs, each, next) {
        if (each->dropped && !each->borrowers) {
            LL_DELETE(table->jobs, each);
            LL_PREPEND(dropped, each);
        }
    }
    monitor_unlock(table->monitor);
    close_jobs(dropped);
}

void job_table_give_back(struct job_table *table, struct job *job, bool drop)
{
    monitor_lock(table->monitor);
    struct listed_job *listed;
    LL_SEARCH_SCALAR(table->jobs, listed, job, job);
    ASSERT(listed);
    listed->borrowers--;
    listed->dropped |= drop;
    listed->used_ns = env_now_ns(table->env);
    close_dropped(table);
}

void job_table_expire(struct job_table *table)
{
    int64_t now_ns = env_now_ns(table->env);
    monitor_lock(table->monitor);
    for (struct listed_job *each = table->jobs; each; each = each->next) {
        if (each->expires && !each->borrowers && now_ns - each->used_ns > idle_ns) {
            job_send_now(each->job);
            each->dropped |= now_ns - each->used_ns > expiry_ns;
        }
    }
    close_dropped(table);
}

bool job_table_has_remote_jobs(struct job_table *table)
{
    bool has = false;
    monitor_lock(table->monitor);
    for (const struct listed_job *each = table->jobs; each; each = each->next)
        has |= each->expires;
    monitor_unlock(table->monitor);
    return has;
}
