#include "sites/forget_plan.h"

#include "client/admin.h"
#include "sites/site_log.h"
#include "snapshot/history/snapshot_roots.h"
#include "snapshot/tree/browse.h"

#include <stdlib.h>
#include <string.h>

/* Trees are walked only in a store that knows of some loss. */
static status find_losses(sherd_store *store, struct snapshot_list *list)
{
    Pb__StoreReport *report;
    TRY(admin_status(store, &report));
    bool has_losses = report->lost_blocks > 0;
    message_free(report);
    for (size_t i = 0; has_losses && i < list->count; i++) {
        struct snapshot *snapshot = &list->items[i];
        uint64_t lost = 0;
        if (snapshot->is_elsewhere || snapshot->state != OK)
            continue;
        status code = snapshot_find_lost(store, snapshot, NULL, &lost);
        if (code != OK && code != ERR_MISSING && code != ERR_NEWER && code != ERR_INVALID)
            return code;
        snapshot->has_lost_data = lost || code != OK;
    }
    return OK;
}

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
    for (size_t i = 0; i < list->count; i++)
        TRY(snapshot_find_lock(store, &list->items[i]));
    if (retention_keeps_any(rule) && list->count > 1) {
        TRY(find_losses(store, list));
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
