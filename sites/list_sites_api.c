/* Implements the calls of the public API that list a store's sites, and how far each lags. */
#include "client/include/sherd_report.h"
#include "sites/site_log.h"

#include <stdlib.h>

sherd_status sherd_site_list(sherd_store *store, sherd_site_fn visit, void *context)
{
    Pb__SiteConfig *config;
    struct site_log logs = {0};
    TRY(config_read(store, &config, NULL));
    sherd_status code = config->n_sites ? site_log_read(&logs, store, SITE_LOG_NEWEST) : OK;
    for (size_t i = 0; code == OK && i < config->n_sites; i++) {
        const Pb__Site *site = config->sites[i];
        struct site_id id = site_id_from(site->link->id);
        code = visit(context, site->link->name, site->location,
                     site_log_freshness(&logs, site_log_origin(&logs, &id)));
    }
    site_log_free(&logs);
    message_free(config);
    return code;
}

/* One that was imported with an old date has waited only since it came. */
static void add_to_backlog(sherd_site_backlog *backlog, const struct snapshot *snapshot)
{
    int64_t seconds =
        MAX((snapshot->arrived_ns ? snapshot->arrived_ns : snapshot->time_ns) / SECOND_NS, 1);
    if (backlog->snapshots++ == 0 || seconds < backlog->oldest_seconds)
        backlog->oldest_seconds = seconds;
}

/* It goes by the snapshots themselves, since our own log lacks those made after the last sync. */
static sherd_site_lag measure_lag(const Pb__Site *site, const struct site_log *logs,
                                  const struct snapshot_list *list)
{
    struct site_id id = site_id_from(site->link->id);
    size_t origin = site_log_origin(logs, &id);
    sherd_site_lag lag = {site->link->name, site->location,
                          .known_seconds = site_log_freshness(logs, origin)};
    for (size_t i = 0; i < list->count; i++) {
        const struct snapshot *snapshot = &list->items[i];
        struct snapshot_state known = site_log_find_snapshot(logs, snapshot);
        if (known.is_deleted || !site_takes_series(site, snapshot->name))
            continue;
        Pb__Standing theirs = snapshot_state_fact(&known, origin)->standing;
        if (site->sends && !snapshot->is_elsewhere && theirs == PB__STANDING__STANDING_ABSENT)
            add_to_backlog(&lag.to_send, snapshot);
        if (site->fetches && snapshot->is_elsewhere && theirs == PB__STANDING__STANDING_HERE &&
            snapshot_state_fact(&known, 0)->standing == PB__STANDING__STANDING_ABSENT)
            add_to_backlog(&lag.to_fetch, snapshot);
    }
    return lag;
}

sherd_status sherd_site_list_lags(sherd_store *store, sherd_site_lag_fn visit, void *context)
{
    Pb__SiteConfig *config;
    struct site_log logs = {0};
    struct snapshot_list list = {0};
    TRY(config_read(store, &config, NULL));
    sherd_status code = config->n_sites ? site_log_read(&logs, store, SITE_LOG_ALL) : OK;
    if (code == OK && config->n_sites)
        code = snapshot_list(store, NULL, &list);
    for (size_t i = 0; code == OK && i < config->n_sites; i++) {
        sherd_site_lag lag = measure_lag(config->sites[i], &logs, &list);
        code = visit(context, &lag);
    }
    free(list.items);
    site_log_free(&logs);
    message_free(config);
    return code;
}
