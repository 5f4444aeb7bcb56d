#include "sites/deletions.h"

#include "client/transfer.h"
#include "snapshot/history/snapshot_roots.h"

#include <string.h>

static struct deletion describe(const struct snapshot_state *known, const Pb__SiteFact *fact,
                                int64_t delay_seconds, int64_t now_seconds)
{
    int64_t heard_seconds = fact->heard_seconds ? fact->heard_seconds : now_seconds;
    int64_t due_seconds;
    if (__builtin_add_overflow(heard_seconds, delay_seconds, &due_seconds))
        due_seconds = INT64_MAX;
    if (fact->standing == PB__STANDING__STANDING_DELETED)
        return (struct deletion){.state = DELETION_DONE};
    if (delay_seconds < 0)
        return (struct deletion){.state = DELETION_IGNORED};
    if (known->locked_until > MAX(due_seconds, now_seconds))
        return (struct deletion){.state = DELETION_LOCKED, .due_seconds = known->locked_until};
    if (due_seconds > now_seconds)
        return (struct deletion){.state = DELETION_DELAYED, .due_seconds = due_seconds};
    return (struct deletion){.state = DELETION_AWAITS_SUCCESSOR};
}

status deletions_find(sherd_store *store, const struct snapshot_list *before,
                      const struct site_log *logs, struct deletions *out)
{
    struct site_id id = site_id_of(store);
    size_t origin = site_log_origin(logs, &id);
    Pb__SiteConfig *config;
    TRY(config_read(store, &config, NULL));
    int64_t delay_seconds = config_deletion_delay(config);
    message_free(config);
    int64_t now_seconds = env_wall_ns(transfer_env(store)) / SECOND_NS;
    for (size_t i = 0; i < before->count; i++) {
        const struct snapshot *snapshot = &before->items[i];
        struct snapshot_state known = site_log_find_snapshot(logs, snapshot);
        /* Where only a placeholder goes, no data is deleted. */
        if (snapshot->is_elsewhere || !known.is_deleted)
            continue;
        struct deletion deletion =
            describe(&known, snapshot_state_fact(&known, origin), delay_seconds, now_seconds);
        memcpy(deletion.label, snapshot->label, sizeof deletion.label);
        deletion.is_remote = store != logs->store;
        TRY(ARRAY_PUSH(out, deletion));
    }
    return OK;
}
