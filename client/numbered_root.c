#include "client/numbered_root.h"

#include "client/job.h"
#include "proto/call_limits.h"

#include <stdlib.h>

static sherd_status take_key(void *out, const void *key, size_t size)
{
    return numbered_root_of((struct slice){key, size}, out)
               ? OK
               : error_new(ERR_NEWER, "one of the store's own records needs a newer Sherd");
}

status numbered_find(struct numbered_series series, struct numbered_key from,
                     struct numbered_root *out)
{
    out->number = 0;
    return transfer_list(series.store, numbered_key_slice(&series.name), numbered_key_slice(&from),
                         1, take_key, out);
}

status numbered_newest(struct numbered_series series, uint64_t *number)
{
    struct numbered_root newest;
    status code = numbered_find(series, series.name, &newest);
    *number = newest.number;
    return code;
}

status numbered_read(struct numbered_series series, uint64_t number, sherd_batch *batch)
{
    struct numbered_key key = numbered_key(series.name, number);
    return batch ? sherd_root_read(series.store, key.bytes, key.size, batch) : error_memory();
}

/* Like the store's other records, it can be read from any one component. */
static status write_root(sherd_job *job, struct numbered_key key, struct slice bytes)
{
    sherd_batch *batch = sherd_batch_new();
    status code = batch ? sherd_batch_add_block(batch, bytes.data, bytes.size, NULL, 0,
                                                sherd_store_width(job->store) - 1)
                        : error_memory();
    if (code == OK)
        code = sherd_root_write(job, key.bytes, key.size, batch);
    sherd_batch_free(batch);
    return code;
}

static status check_not_passed(struct numbered_series series, uint64_t number)
{
    uint64_t newest;
    TRY(numbered_newest(series, &newest));
    return newest <= number ? OK : error_new(ERR_EXISTS, "another writer has come first");
}

static uint64_t generation_of(sherd_job *job)
{
    monitor_lock(job->monitor);
    uint64_t generation = job->generation;
    monitor_unlock(job->monitor);
    return generation;
}

/* A root that a head has ended leaves no mark, so a slow writer could take its number again and
 * never learn that it had lost. Hence the check before the write. A collection that begins after
 * that check cannot end a root while our job stays in its generation, and if the job has moved on
 * we check again. */
static status write_in_job(sherd_job *job, struct numbered_series series, uint64_t number,
                           struct slice bytes)
{
    uint64_t generation = generation_of(job);
    TRY(check_not_passed(series, number));
    TRY(write_root(job, numbered_key(series.name, number), bytes));
    return generation_of(job) == generation ? OK : check_not_passed(series, number);
}

status numbered_write(struct numbered_series series, uint64_t number, struct slice bytes,
                      bool replaces_earlier)
{
    sherd_job *job;
    TRY(sherd_job_open(series.store, &job));
    status code = write_in_job(job, series, number, bytes);
    /* The head is a root of its own so that nothing ends on the word of a write that was never
     * acknowledged. If it fails, the next head ends the same roots. */
    if (code == OK && replaces_earlier && number > 1)
        (void)write_root(job, head_key(series.name, number, HEAD_NEVER_EXPIRES), (struct slice){0});
    sherd_job_close(job);
    return code;
}

struct copy_group {
    struct numbered_key keys[CHANGE_ROOTS];
    struct root_copy copies[CHANGE_ROOTS];
};

/* The checks are those of write_in_job. */
static status copy_in_job(sherd_job *job, struct numbered_series series, uint64_t first,
                          const struct buffer *roots, size_t count, struct copy_group *group)
{
    for (size_t i = 0; i < count; i++) {
        group->keys[i] = numbered_key(series.name, first + i);
        group->copies[i] =
            (struct root_copy){numbered_key_slice(&group->keys[i]), buffer_slice(&roots[i]),
                               .redundancy = sherd_store_width(series.store) - 1};
    }
    uint64_t generation = generation_of(job);
    size_t written;
    TRY(check_not_passed(series, first));
    TRY(transfer_put_roots(job, group->copies, count, &written));
    return generation_of(job) == generation ? OK : check_not_passed(series, first + count - 1);
}

status numbered_copy(struct numbered_series series, uint64_t first, const struct buffer *roots,
                     size_t count)
{
    if (count == 0)
        return OK;
    sherd_job *job;
    TRY(sherd_job_open(series.store, &job));
    struct copy_group *group = malloc(sizeof *group);
    status code = group ? OK : error_memory();
    for (size_t i = 0; code == OK && i < count; i += CHANGE_ROOTS)
        code = copy_in_job(job, series, first + i, roots + i, MIN(count - i, CHANGE_ROOTS), group);
    free(group);
    sherd_job_close(job);
    return code;
}
