#include "sites/evict.h"

#include "base/text/units.h"
#include "client/admin.h"
#include "sites/log_exchange.h"
#include "sites/reconcile.h"
#include "snapshot/history/snapshot_roots.h"
#include "snapshot/tree/browse.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    PATIENCE_SECONDS = 2,
    MAX_TRIES = 100
};

struct evictor {
    sherd_store *home;
    struct passphrase_source passphrase;
    Pb__SiteConfig *config;
    struct site_peer *peers[MAX_SITES];
    struct error unreached[MAX_SITES];
    /* The rest describes the snapshot that is being evicted. */
    struct snapshot snapshot;
    struct root_key key;
    struct site_log logs;
    struct buffer image, remote_image;
};

status evictor_new(sherd_store *home, struct passphrase_source passphrase, struct evictor **out)
{
    struct evictor *evictor = calloc(1, sizeof *evictor);
    if (!evictor)
        return error_memory();
    evictor->home = home;
    evictor->passphrase = passphrase;
    status code = config_read(home, &evictor->config, NULL);
    if (code == OK && evictor->config->n_sites == 0)
        code = error_new(ERR_REFUSED, "this store has no other site; see 'sherd site add'");
    if (code == OK)
        *out = evictor;
    else
        evictor_close(evictor);
    return code;
}

void evictor_close(struct evictor *evictor)
{
    if (!evictor)
        return;
    for (size_t i = 0; i < MAX_SITES; i++) {
        if (evictor->peers[i] && evictor->unreached[i].code == OK)
            (void)logs_exchange(evictor->home, peer_store(evictor->peers[i]));
        peer_close(evictor->peers[i]);
    }
    message_free(evictor->config);
    site_log_free(&evictor->logs);
    buffer_free(&evictor->image);
    buffer_free(&evictor->remote_image);
    free(evictor);
}

static struct snapshot_state state_in_logs(const struct evictor *evictor)
{
    return site_log_find(&evictor->logs, (struct slice){evictor->key.bytes, evictor->key.size});
}

/* ---- Asking another site ---- */

static status reach(struct evictor *evictor, size_t site)
{
    struct error *unreached = &evictor->unreached[site];
    if (!evictor->peers[site] && unreached->code == OK) {
        error_keep(unreached,
                   peer_open(evictor->home, evictor->config->sites[site], evictor->passphrase,
                             PATIENCE_SECONDS, &evictor->peers[site]));
        if (unreached->code == OK)
            error_keep(unreached, logs_exchange(evictor->home, peer_store(evictor->peers[site])));
    }
    status code = error_raise(unreached);
    return code == OK ? OK : error_wrap(ERR_UNAVAILABLE, "cannot be reached");
}

static status check_whole(sherd_store *remote, const struct snapshot *there)
{
    Pb__StoreReport *report = NULL;
    uint64_t lost = 0;
    TRY(admin_status(remote, &report));
    bool has_losses = report->lost_blocks > 0;
    message_free(report);
    TRY(has_losses ? snapshot_find_lost(remote, there, NULL, &lost) : OK);
    return lost ? error_new(ERR_CORRUPT, "has lost part of it") : OK;
}

/* Asks the site's own store whether it holds the snapshot. A copy of its log could be out of
 * date. */
static status check_holder(struct evictor *evictor, size_t site)
{
    TRY(reach(evictor, site));
    sherd_store *remote = peer_store(evictor->peers[site]);
    TRY(site_log_read(&evictor->logs, remote, SITE_LOG_OWN));
    struct snapshot_state known = state_in_logs(evictor);
    struct snapshot there = evictor->snapshot;
    Pb__Standing standing = snapshot_state_fact(&known, 0)->standing;
    status code =
        standing == PB__STANDING__STANDING_HERE ? root_look_again(remote, &there) : ERR_MISSING;
    if (code == ERR_MISSING || (code == OK && there.is_elsewhere))
        return error_new(ERR_MISSING, "%s",
                         standing == PB__STANDING__STANDING_LEFT ? "has evicted it"
                                                                 : "does not have it");
    TRY(code);
    TRY(root_read_image(remote, &there, &evictor->remote_image));
    if (slice_compare(buffer_slice(&evictor->image), buffer_slice(&evictor->remote_image)) != 0)
        return error_new(ERR_CORRUPT, "has other contents under its name");
    return check_whole(remote, &there);
}

static status find_holder(struct evictor *evictor, size_t first, size_t *holder)
{
    char reasons[ERROR_MESSAGE_BYTES / 2] = "";
    size_t used = 0, count = evictor->config->n_sites;
    for (size_t i = 0; i < count; i++) {
        status code = check_holder(evictor, *holder = (first + i) % count);
        if (code == OK || code == ERR_MEMORY)
            return code;
        int size = snprintf(reasons + used, sizeof reasons - used, "%s'%s' %s", used ? "; " : "",
                            evictor->config->sites[*holder]->link->name, error_message());
        used = MIN(used + (size_t)MAX(size, 0), sizeof reasons - 1);
    }
    return error_new(ERR_REFUSED, "this is the last whole copy (%s); run 'sherd sync' first",
                     reasons);
}

/* ---- Leaving ---- */

static status check_may_leave(struct evictor *evictor)
{
    struct snapshot *snapshot = &evictor->snapshot;
    TRY(root_look_again(evictor->home, snapshot));
    if (snapshot->is_elsewhere)
        return error_new(ERR_EXISTS, "its data is not here");
    TRY(snapshot_find_lock(evictor->home, snapshot));
    if (snapshot->retained_until > env_wall_ns(transfer_env(evictor->home)) / SECOND_NS)
        return error_new(ERR_REFUSED, "it is locked until %s",
                         time_format_local(snapshot->retained_until).text);
    snapshot->retained_until = 0;
    return OK;
}

static status try_to_log_leaving(struct evictor *evictor)
{
    TRY(site_log_read(&evictor->logs, evictor->home, SITE_LOG_ALL));
    struct snapshot_state known = state_in_logs(evictor);
    if (known.is_deleted)
        return error_new(ERR_REFUSED, "it was forgotten at another site, so none will keep it");
    Pb__SiteFact fact = *snapshot_state_fact(&known, 0);
    fact.key = field_borrow(known.key);
    fact.standing = PB__STANDING__STANDING_LEFT;
    fact.data_root_number = MAX(fact.data_root_number, evictor->snapshot.data_root_number);
    evictor->snapshot.data_root_number = fact.data_root_number;
    return site_log_append(&evictor->logs, evictor->config, &(struct facts){&fact, 1, 1}, 0);
}

/* The placeholder comes first, or the end of the data root would be taken for a deletion. */
static status announce_leaving(struct evictor *evictor)
{
    sherd_job *job = NULL;
    status code = evictor->snapshot.has_placeholder ? OK : sherd_job_open(evictor->home, &job);
    if (job)
        code = placeholder_write(evictor->home, job, &evictor->snapshot,
                                 buffer_slice(&evictor->image));
    sherd_job_close(job);
    TRY(code);
    code = ERR_EXISTS;
    for (int tries = 0; code == ERR_EXISTS && tries < MAX_TRIES; tries++)
        code = try_to_log_leaving(evictor);
    return code;
}

status evict(struct evictor *evictor, const struct snapshot *snapshot, struct site_name *holder)
{
    size_t site;
    evictor->snapshot = *snapshot;
    evictor->key = root_key_plain(snapshot);
    TRY(check_may_leave(evictor));
    TRY(root_read_image(evictor->home, &evictor->snapshot, &evictor->image));
    TRY(find_holder(evictor, 0, &site));
    /* The logs that have come may have brought a lock. */
    TRY(check_may_leave(evictor));
    TRY(announce_leaving(evictor));
    struct error failure = {0};
    error_keep(&failure, find_holder(evictor, site, &site));
    if (failure.code == OK)
        error_keep(&failure, data_roots_delete(evictor->home, &evictor->snapshot,
                                               evictor->snapshot.data_root_number));
    if (failure.code == OK)
        (void)snprintf(holder->text, sizeof holder->text, "%s",
                       evictor->config->sites[site]->link->name);
    else if (data_root_renew(evictor->home, &evictor->snapshot,
                             evictor->snapshot.data_root_number) == OK)
        (void)reconcile_here(evictor->home, 0);
    return error_raise(&failure);
}
