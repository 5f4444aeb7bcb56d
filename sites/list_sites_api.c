/* Implements the call of the public API that lists a store's sites. */
#include "client/include/sherd_report.h"
#include "sites/site_log.h"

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
