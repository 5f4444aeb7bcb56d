#include "client/admin.h"

#include "client/private.h"

status admin_init(const struct env *env, const char *folder, const struct store_settings *settings)
{
    return local_store_create(env, folder, settings);
}

status admin_status(sherd_store *store, struct store_report *report)
{
    return proxy_status(store->proxy, report);
}

status admin_scrub_step(sherd_store *store, struct scrub_progress *progress)
{
    return proxy_scrub_step(store->proxy, progress);
}

status admin_set_passphrase(sherd_store *store, struct slice passphrase)
{
    return proxy_set_passphrase(store->proxy, passphrase);
}
