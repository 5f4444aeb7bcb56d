/* Reads and changes a store's list of sites, and its settings for them. A site is another store
 * with which this one exchanges snapshots. Any key that may read the store may read the list. */
#pragma once

#include "sites/records.h"

enum {
    SITE_MAX_NAME_BYTES = 64,
    DEFAULT_SYNC_SECONDS = 300,
    /* Time to notice a mistake or a stolen key at another site. */
    DEFAULT_DELETION_DELAY_SECONDS = 14 * 24 * 3600
};

/* Reads the newest configuration, or gives an empty one if none was ever written. Release it with
 * message_free. `number` may be NULL. */
status config_read(sherd_store *store, Pb__SiteConfig **out, uint64_t *number);

/* Calls `edit` on the newest configuration, and writes the result. If another writer came in
 * between, `edit` is called again. */
status config_change(sherd_store *store, status (*edit)(void *context, Pb__SiteConfig *config),
                     void *context);

/* How long the store waits to follow another site's deletion: 0 for not at all, -1 for ever. */
int64_t config_deletion_delay(const Pb__SiteConfig *config);
void config_set_deletion_delay(Pb__SiteConfig *config, int64_t seconds);

/* NULL if there is none. */
Pb__Site *config_find(const Pb__SiteConfig *config, const char *name);
Pb__Site *config_find_id(const Pb__SiteConfig *config, const struct site_id *id);

/* Like config_find, but fails with ERR_MISSING and a message. */
status config_require(const Pb__SiteConfig *config, const char *name, Pb__Site **out);

status site_check_name(const char *name);

/* Release the copy with message_free. */
status site_copy(const Pb__Site *site, Pb__Site **out);

/* Adds a copy of a site that has been measured, or replaces the one of the same name and id.
 * ERR_EXISTS if just one of them is taken. */
status config_add(sherd_store *store, const Pb__Site *site);
status config_remove(sherd_store *store, const char *name);

/* Replaces the measurements of the site with this link's id, if it is still there. */
status config_note_link(sherd_store *store, const Pb__SiteLink *link);

bool site_takes_series(const Pb__Site *site, const char *name);
