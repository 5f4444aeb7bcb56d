/* The table of the jobs that clients have open at this proxy. A client keeps what is not yet
 * durable and can send it again, so a job may be dropped at any time. Every call is thread-safe. */
#pragma once

#include "cluster/net/identity.h"
#include "proxyd/write/job.h"

struct job_table;

/* A job belongs to the key that opened it. The key is NULL for a client in this process, whose jobs
 * never expire. */
struct job_name {
    const struct public_key *key;
    struct slice id;
};

status job_table_new(const struct env *env, struct job_table **out);
void job_table_free(struct job_table *table);

/* Takes the job, even on failure. If one of the same name exists, that one stays and this one is
 * closed. */
status job_table_add(struct job_table *table, struct job_name name, struct job *job);

/* NULL if there is none. Give back what you borrow; with `drop`, nobody finds it again. */
struct job *job_table_borrow(struct job_table *table, struct job_name name);
void job_table_give_back(struct job_table *table, struct job *job, bool drop);

/* Sends what idle jobs have queued, and drops the jobs that have been idle for long. */
void job_table_expire(struct job_table *table);

/* Whether any job is another process's. */
bool job_table_has_remote_jobs(struct job_table *table);
