#include "snapshot/history/snapshot_writer.h"

#include "snapshot/history/order.h"
#include "snapshot/history/series_tip.h"

#include <stdlib.h>
#include <string.h>

status snapshot_writer_open(struct snapshot_writer *session, const struct env *env,
                            sherd_store *store, const char *name, unsigned redundancy,
                            const struct observer *observer)
{
    *session =
        (struct snapshot_writer){.env = env, .store = store, .reporter = reporter_for(observer)};
    TRY(snapshot_check_name(name));
    const char *prefix = sherd_store_key_prefix(store);
    if (strncmp(name, prefix, strlen(prefix)) != 0)
        return error_new(ERR_REFUSED, "this key is only for names that start with '%s'", prefix);
    if (redundancy >= sherd_store_width(store))
        return error_new(ERR_INVALID, "the redundancy must be from 1 to %u in this store",
                         sherd_store_width(store) - 1);
    memcpy(session->snapshot.name, name, strlen(name) + 1);
    session->snapshot.time_ns = env_wall_ns(env);
    session->snapshot.redundancy = redundancy ? redundancy : sherd_store_redundancy(store);
    if (session->snapshot.redundancy < sherd_store_redundancy(store))
        session->snapshot.flags |= SNAPSHOT_CHOSEN_CLASS;
    TRY(sherd_job_open(store, &session->job));
    return spool_new(env, store, session->job, session->snapshot.redundancy, &session->spool);
}

void snapshot_writer_close(struct snapshot_writer *session)
{
    spool_free(session->spool);
    sherd_job_close(session->job);
    recorded_paths_free(&session->paths);
    free(session->earlier_marks.items);
}

void snapshot_writer_set_time(struct snapshot_writer *session, int64_t time_ns)
{
    if (time_ns == 0)
        return;
    session->snapshot.time_ns = time_ns;
    session->snapshot.flags |= SNAPSHOT_IMPORTED;
}

status snapshot_writer_set_compression(struct snapshot_writer *session, int compression)
{
    if (compression == 0)
        return OK;
    return sherd_job_set_compression(session->job,
                                     compression == COMPRESSION_NONE ? 0 : (unsigned)compression);
}

status snapshot_writer_commit(struct snapshot_writer *session, const struct entry *top,
                              const struct draft *draft, struct backup_result *result)
{
    struct entry settled = *top;
    if (draft) {
        TRY(spool_settle(session->spool, draft));
        settled.content.address = *draft_address(draft);
    }
    TRY(reporter_advance(&session->reporter, 0, 0));
    session->snapshot.problems = session->reporter.problems;
    sherd_job_compressed_bytes(session->job, &session->snapshot.plain_bytes,
                               &session->snapshot.packed_bytes);
    bool is_newest;
    TRY(order_choose(session->env, session->store, &session->snapshot, &is_newest));
    struct ancestry ancestry = {0};
    status code =
        head_follow_in_backup(session->store, session->snapshot.name, is_newest, &ancestry);
    if (code == OK)
        code = root_write(session->env, session->store, session->job, session->root_region,
                          &session->snapshot, &settled, &ancestry, &session->paths);
    ancestry_free(&ancestry);
    TRY(code);
    *result = (struct backup_result){
        .snapshot = session->snapshot,
        .read_bytes = session->read_bytes,
        .sent_bytes = sherd_job_sent_bytes(session->job),
        .stored_bytes = sherd_job_stored_bytes(session->job),
    };
    return OK;
}
