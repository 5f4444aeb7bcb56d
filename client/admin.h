/* The calls with which an operator inspects and maintains a store: its status, scrubbing,
 * rebuilding, garbage collection, disks and keys. They serve the `sherd` command and are not part
 * of the public API.
 *
 * Long work is done in steps. The caller keeps a progress message, which may start zeroed, and
 * passes it to each step. */
#pragma once

#include "base/env.h"
#include "client/include/sherd.h"

#include "proto/driver.pb-c.h"
#include "proto/grant.h"
#include "proto/progress.h"
#include "proto/report.h"
#include "proto/store_settings.h"

/* Runs a store on other disks, clocks or threads than the system's. */
void admin_options_set_env(sherd_options *options, const struct env *env);

/* Unless it is NULL, the store is that of this proxy in this process, whatever the location. */
struct service;
void admin_options_set_proxy(sherd_options *options, struct service *own_proxy);

/* Makes sherd_open give up on a cluster after two seconds, or once every proxy has been tried. The
 * patience applies from its first answer on. */
void admin_options_need_prompt_answer(sherd_options *options);

/* Changes the patience of an open store, for the calls under way too. */
void admin_set_patience(sherd_store *store, unsigned seconds);

/* Makes `settings` those of a store that can be a site of this one. They hold secrets then. */
void admin_settings_like(const sherd_store *store, struct store_settings *settings);

/* Reports the store's health without reading any data. The caller releases the report with
 * message_free; it is NULL after a failure. */
status admin_status(sherd_store *store, Pb__StoreReport **report);

/* The same within about this time, for a cluster. Supernodes that cannot be assessed are then no
 * failure, and are left out of the figures: see report_is_unknown. */
status admin_status_within(sherd_store *store, unsigned timeout_seconds, Pb__StoreReport **report);

/* Makes a cluster stop expecting a proxy. ERR_REFUSED while it runs. */
status admin_remove_proxy(sherd_store *store, const char *name);

/* Checks a few more synchruns, adding to `progress`. It and `repair` start zeroed. Call it until
 * `progress->done`. The last steps repair what can be. The store remembers the rest, for
 * status and sherd_check. */
status admin_scrub_step(sherd_store *store, Pb__ScrubProgress *progress,
                        Pb__RebuildProgress *repair);

/* Does a moment's background work on every server. Call it until `progress->done`. What is done is
 * durable, so another call takes it up after a crash. */
status admin_rebuild_step(sherd_store *store, Pb__RebuildProgress *progress);

/* Takes a collection, a dry run or an audit a little further. Call it until the stage is GC_DONE.
 */
status admin_gc_step(sherd_store *store, Pb__GcProgress *progress);

/* Works for a few seconds on a dry run for each key, in order, that takes the root with that key as
 * deleted; an empty key stands for none. Sets `dead_bytes` for the first `ended` of them. Call it
 * again with the rest and the same `progress`, which starts zeroed. */
status admin_dry_runs_step(sherd_store *store, const struct slice *keys, size_t count,
                           Pb__GcProgress *progress, uint64_t *dead_bytes, size_t *ended);

/* Deletes a root even if it is locked, provided that it has lost data which no disk can bring back.
 * Otherwise ERR_REFUSED, with the reason. A dry run only tells. */
status admin_delete_lost_root(sherd_store *store, struct slice key, bool is_dry_run);

/* Appends every mark of the store, in no order, in the encoding of proto/root_mark.h. */
status admin_read_log(sherd_store *store, struct buffer *marks);

/* Takes in an empty folder, or a disk of this store at a new path, and gives it components. The
 * path is absolute. In a cluster it is on `node`, which may be NULL if there is only one. */
status admin_add_disk(sherd_store *store, const char *node, const char *path,
                      uint64_t capacity_bytes);

/* Moves the components off these disks. Their data follows by admin_rebuild_step. */
status admin_drain_disks(sherd_store *store, const struct disk_numbers *disks);

/* Takes disks out of the store. ERR_CORRUPT if that would lose data or, without `force`, if an
 * absent one may hold data that is lost now. */
status admin_remove_disks(sherd_store *store, const struct disk_numbers *disks, bool force);

/* Makes sherd_check answer as if these disks were gone. They are borrowed; NULL ends it. */
void admin_suppose_gone(sherd_store *store, const struct disk_numbers *disks);

/* A zero leaves its setting as it is. A rate of UINT64_MAX is no limit. */
status admin_tune(sherd_store *store, const Pb__Tuning *changes);

/* Adds to `bytes[n]` what each step finds of the batch's blocks on disk n, below `disk_count`. */
status admin_locate(sherd_store *store, sherd_batch *batch, uint64_t (*bytes)[STEP_COUNT],
                    size_t disk_count);

/* Gives the order its id, and sends it. The caller releases the reports with message_free. */
status admin_order_driver(sherd_store *store, Pb__DriverOrder *order, Pb__DriverReports **reports);

/* Adds a sealing key for all that is written from now on, and wraps the store's keys under a new
 * passphrase, or under none if it is empty. */
status admin_set_passphrase(sherd_store *store, struct slice passphrase);

/* Moves some old blocks to the newest sealing key. Call it until the stage is RESEAL_PURGING, then
 * collect, and call it until RESEAL_DONE. What is done is durable, and a new run skips it. */
status admin_reseal_step(sherd_store *store, Pb__ResealProgress *progress);

/* Whether the store was opened by the address of its proxies. */
bool admin_is_cluster(const sherd_store *store);

/* The key by which clients know the store's proxies. */
const struct public_key *admin_proxy_key(const sherd_store *store);

/* ERR_EXISTS if a key that is not revoked has this name. */
status admin_add_key(sherd_store *store, const struct grant *grant);

/* Lists the keys in the order added, revoked ones too. The caller frees out->items. */
status admin_list_keys(sherd_store *store, struct grants *out);

/* Revokes a key for good. ERR_MISSING if no key ever had this name. */
status admin_revoke_key(sherd_store *store, const char *name);
