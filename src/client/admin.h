/* What an operator does to a store: create it, ask after it, scrub it, change its passphrase.
 * These calls serve the `sherd` command and are not part of the public API. */
#pragma once

#include "base/env.h"
#include "client/sherd.h"
#include "proxyd/grant.h"
#include "proxyd/report.h"
#include "proxyd/settings.h"

/* Runs a store on other disks, clocks or threads than the system's. */
void admin_options_set_env(sherd_options *options, const struct env *env);

/* Creates a local store. ERR_EXISTS if the folder or a disk already belongs to one. */
status admin_init(const struct env *env, const char *folder, const struct store_settings *settings);

/* Reads no data. The caller frees the report with store_report_free. */
status admin_status(sherd_store *store, struct store_report *report);

/* Checks a few more synchruns, adding to `progress`, which starts zeroed. Call it until
 * `progress->done`. The store remembers the damage found, for status and sherd_check. */
status admin_scrub_step(sherd_store *store, struct scrub_progress *progress);

/* Wraps the store's keys under a new passphrase, or under none if it is empty. */
status admin_set_passphrase(sherd_store *store, struct slice passphrase);

/* Whether the store was opened by the address of its proxies. */
bool admin_is_cluster(const sherd_store *store);

/* The key by which clients know the store's proxies. */
const struct public_key *admin_proxy_key(const sherd_store *store);

/* ERR_EXISTS if a key that is not revoked has this name. */
status admin_add_key(sherd_store *store, const struct grant *grant);

/* In the order added, revoked ones too. The caller frees out->items. */
status admin_list_keys(sherd_store *store, struct grants *out);

/* For good. ERR_MISSING if no key ever had this name. */
status admin_revoke_key(sherd_store *store, const char *name);
