#include "sites/forget_plan.h"

#include "sites/site_log.h"
#include "snapshot/history/root_batch.h"

#include <stdlib.h>
#include <string.h>

/* A log that is lost cannot make this store delete anything, and must not stop it from forgetting.
 */
static status read_logs(sherd_store *store, struct snapshot_list *list)
{
    struct site_log logs = {0};
    status code =
        *sherd_store_key_prefix(store) ? ERR_REFUSED : site_log_read(&logs, store, SITE_LOG_ALL);
    for (size_t i = 0; code == OK && i < list->count; i++) {
        struct snapshot_state known = site_log_find_snapshot(&logs, &list->items[i]);
        list->items[i].is_forgotten_elsewhere = known.is_deleted;
        for (const struct logged_fact *each = known.first; each != known.end; each++)
            if (each->origin && each->fact->standing == PB__STANDING__STANDING_HERE)
                list->items[i].holders |= UINT64_C(1) << each->origin % 64;
    }
    site_log_free(&logs);
    return code == ERR_REFUSED || code == ERR_CORRUPT ? OK : code;
}

status forget_plan_make(struct forget_plan *plan, sherd_store *store,
                        const struct retention_rule *rule, int64_t now_seconds)
{
    struct snapshot_list *list = &plan->list;
    if (!(plan->reasons = calloc(list->count + 1, sizeof *plan->reasons)))
        return error_memory();
    TRY(snapshots_find_locks(store, list));
    if (retention_keeps_any(rule) && list->count > 1) {
        /* One that may be damaged must not take the place of one that is whole. */
        TRY(snapshots_check(store, list, true));
        TRY(read_logs(store, list));
    }
    for (size_t first = 0, end = 0; first < list->count; first = end) {
        while (end < list->count && strcmp(list->items[end].name, list->items[first].name) == 0)
            end++;
        TRY(retention_apply(rule, list->items + first, end - first, now_seconds,
                            plan->reasons + first));
    }
    return OK;
}

void forget_plan_free(struct forget_plan *plan)
{
    free(plan->list.items);
    free(plan->reasons);
}
