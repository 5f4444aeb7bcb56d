#include "snapshot/history/snapshot_writer.h"

#include "base/text/units.h"
#include "snapshot/history/order.h"
#include "snapshot/history/series_tip.h"

#include <stdlib.h>
#include <string.h>

status snapshot_writer_open(struct snapshot_writer *writer, const struct env *env,
                            sherd_store *store, const char *name, unsigned redundancy,
                            const struct observer *observer)
{
    *writer =
        (struct snapshot_writer){.env = env, .store = store, .reporter = reporter_for(observer)};
    TRY(snapshot_check_name(name));
    const char *prefix = sherd_store_key_prefix(store);
    if (strncmp(name, prefix, strlen(prefix)) != 0)
        return error_new(ERR_REFUSED, "this key is only for names that start with '%s'", prefix);
    if (redundancy >= sherd_store_width(store))
        return error_new(ERR_INVALID, "the redundancy must be from 1 to %u in this store",
                         sherd_store_width(store) - 1);
    if (redundancy && redundancy < sherd_store_least_redundancy(store))
        return error_new(ERR_REFUSED,
                         "this key needs a redundancy of at least %u; an admin can allow less with "
                         "'sherd key add --min-redundancy'",
                         sherd_store_least_redundancy(store));
    memcpy(writer->snapshot.name, name, strlen(name) + 1);
    writer->snapshot.time_ns = env_wall_ns(env);
    writer->snapshot.redundancy = redundancy ? redundancy : sherd_store_redundancy(store);
    if (writer->snapshot.redundancy < sherd_store_redundancy(store))
        writer->snapshot.flags |= SNAPSHOT_CHOSEN_CLASS;
    TRY(sherd_job_open(store, &writer->job));
    return spool_new(env, store, writer->job, writer->snapshot.redundancy, &writer->spool);
}

void snapshot_writer_close(struct snapshot_writer *writer)
{
    spool_free(writer->spool);
    sherd_job_close(writer->job);
    recorded_paths_free(&writer->paths);
    free(writer->earlier_marks.items);
}

status snapshot_writer_set_options(struct snapshot_writer *writer, int64_t retain_until,
                                   int64_t time_ns, int compression)
{
    /* The proxy would refuse it too, but only once all the data has been sent. */
    int64_t longest_seconds = sherd_store_longest_lock(writer->store);
    if (retain_until - env_wall_ns(writer->env) / SECOND_NS > longest_seconds)
        return error_new(ERR_REFUSED,
                         "this key may lock for at most %s; an admin can allow more with 'sherd "
                         "key add --max-lock'",
                         period_format((uint64_t)longest_seconds).text);
    writer->snapshot.retained_until = retain_until;
    if (time_ns) {
        writer->snapshot.time_ns = time_ns;
        writer->snapshot.flags |= SNAPSHOT_IMPORTED;
    }
    if (compression == 0)
        return OK;
    return sherd_job_set_compression(writer->job,
                                     compression == COMPRESSION_NONE ? 0 : (unsigned)compression);
}

status snapshot_writer_commit(struct snapshot_writer *writer, const struct entry *top,
                              const struct draft *draft, struct backup_result *result)
{
    struct entry written = *top;
    if (draft) {
        TRY(spool_wait(writer->spool, draft));
        written.content.address = *draft_address(draft);
    }
    TRY(reporter_advance(&writer->reporter, 0, 0));
    writer->snapshot.problems = writer->reporter.problems;
    sherd_job_compressed_bytes(writer->job, &writer->snapshot.plain_bytes,
                               &writer->snapshot.packed_bytes);
    bool is_newest;
    TRY(order_choose(writer->env, writer->store, &writer->snapshot, &is_newest));
    struct ancestry ancestry = {0};
    status code =
        series_tip_follow_in_backup(writer->store, writer->snapshot.name, is_newest, &ancestry);
    if (code == OK)
        code = root_write(writer->env, writer->store, writer->job, writer->root_region,
                          &writer->snapshot, &written, &ancestry, &writer->paths);
    ancestry_free(&ancestry);
    TRY(code);
    *result = (struct backup_result){
        .snapshot = writer->snapshot,
        .read_bytes = writer->read_bytes,
        .sent_bytes = sherd_job_sent_bytes(writer->job),
        .stored_bytes = sherd_job_stored_bytes(writer->job),
    };
    return OK;
}
