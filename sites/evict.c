#include "sites/evict.h"

#include "base/text/units.h"
#include "sites/log_exchange.h"
#include "sites/reconcile.h"
#include "snapshot/history/root_batch.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    PATIENCE_SECONDS = 2,
    MAX_TRIES = 100,
    GROUP_SNAPSHOTS = 256
};

/* One snapshot on its way out. It drops out of each later step once it has a failure. */
struct candidate {
    struct eviction *eviction;
    struct root_key key;
    struct buffer image;
    bool has_holder, is_announced;
    size_t holder;
    char reasons[ERROR_MESSAGE_BYTES / 2]; /* why the sites that were asked are no holders */
};

struct evictor {
    sherd_store *home;
    struct passphrase_source passphrase;
    Pb__SiteConfig *config;
    struct site_peer *peers[MAX_SITES];
    struct error unreached[MAX_SITES];
    struct site_log logs;

    /* The group that is being evicted, in key order. */
    struct candidate candidates[GROUP_SNAPSHOTS];
    size_t count;
    /* Those that take part in one step, and a copy of the snapshot of each. */
    struct candidate *chosen[GROUP_SNAPSHOTS];
    struct snapshot copies[GROUP_SNAPSHOTS];
    struct snapshot_list list; /* over `copies` */
    size_t asked_site;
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
    free(evictor);
}

static struct slice key_of(const struct candidate *candidate)
{
    return (struct slice){candidate->key.bytes, candidate->key.size};
}

static void fail(struct candidate *candidate, status code)
{
    error_keep(&candidate->eviction->failure, code);
}

static void choose_none(struct evictor *evictor)
{
    evictor->list = (struct snapshot_list){evictor->copies, 0, GROUP_SNAPSHOTS};
}

static void choose(struct evictor *evictor, struct candidate *candidate,
                   const struct snapshot *snapshot)
{
    evictor->chosen[evictor->list.count] = candidate;
    evictor->copies[evictor->list.count++] = *snapshot;
}

static void choose_remaining(struct evictor *evictor, bool only_without_holder)
{
    choose_none(evictor);
    for (struct candidate *each = evictor->candidates; each < evictor->candidates + evictor->count;
         each++)
        if (each->eviction->failure.code == OK && !(only_without_holder && each->has_holder))
            choose(evictor, each, &each->eviction->snapshot);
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

static void note_reason(const struct evictor *evictor, struct candidate *candidate,
                        const char *reason)
{
    size_t used = strlen(candidate->reasons);
    (void)snprintf(candidate->reasons + used, sizeof candidate->reasons - used, "%s'%s' %.*s",
                   used ? "; " : "", evictor->config->sites[evictor->asked_site]->link->name,
                   (int)sizeof candidate->reasons / 2, reason);
}

/* Leaves chosen only those of which the site says that it has the data. */
static void keep_those_held(struct evictor *evictor)
{
    size_t count = evictor->list.count;
    choose_none(evictor);
    for (size_t i = 0; i < count; i++) {
        struct candidate *candidate = evictor->chosen[i];
        struct snapshot there = evictor->copies[i];
        struct snapshot_state known = site_log_find(&evictor->logs, key_of(candidate));
        Pb__Standing standing = snapshot_state_fact(&known, 0)->standing;
        if (standing == PB__STANDING__STANDING_HERE && there.state == OK && !there.is_elsewhere)
            choose(evictor, candidate, &there);
        else
            note_reason(evictor, candidate,
                        standing == PB__STANDING__STANDING_LEFT ? "has evicted it"
                                                                : "does not have it");
    }
}

static status judge_copy(void *context, size_t index, struct fetched_root *root)
{
    struct evictor *evictor = context;
    struct candidate *candidate = evictor->chosen[index];
    SCOPED_BUFFER image = {0};
    TRY(image_make(&root->block, &image));
    if (root->code != OK || root->is_header_only)
        note_reason(evictor, candidate, "cannot read its root");
    else if (slice_compare(buffer_slice(&candidate->image), buffer_slice(&image)) != 0)
        note_reason(evictor, candidate, "has other contents under its name");
    else if (evictor->copies[index].has_lost_data)
        note_reason(evictor, candidate, "has lost part of it");
    else
        candidate->has_holder = true;
    candidate->holder = evictor->asked_site;
    return OK;
}

/* Asks the site's own store which of the chosen it holds. A copy of its log could be out of date.
 */
static status ask_site(struct evictor *evictor)
{
    TRY(reach(evictor, evictor->asked_site));
    sherd_store *remote = peer_store(evictor->peers[evictor->asked_site]);
    TRY(site_log_read(&evictor->logs, remote, SITE_LOG_OWN));
    TRY(roots_look_again(remote, evictor->copies, evictor->list.count));
    keep_those_held(evictor);
    TRY(snapshots_check(remote, &evictor->list, true));
    return roots_fetch(remote, evictor->copies, evictor->list.count, judge_copy, evictor);
}

static status find_holders(struct evictor *evictor)
{
    for (size_t i = 0; i < evictor->count; i++) {
        evictor->candidates[i].has_holder = false;
        evictor->candidates[i].reasons[0] = '\0';
    }
    for (size_t site = 0; site < evictor->config->n_sites; site++) {
        choose_remaining(evictor, true);
        evictor->asked_site = site;
        status code = evictor->list.count ? ask_site(evictor) : OK;
        if (code == ERR_MEMORY)
            return code;
        for (size_t i = 0; code != OK && i < evictor->list.count; i++)
            note_reason(evictor, evictor->chosen[i], error_message());
    }
    choose_remaining(evictor, true);
    for (size_t i = 0; i < evictor->list.count; i++)
        fail(evictor->chosen[i],
             error_new(ERR_REFUSED, "this is the last whole copy (%s); run 'sherd sync' first",
                       evictor->chosen[i]->reasons));
    return OK;
}

/* ---- Leaving ---- */

static status check_may_leave(struct evictor *evictor)
{
    int64_t now_seconds = env_wall_ns(transfer_env(evictor->home)) / SECOND_NS;
    choose_remaining(evictor, false);
    TRY(roots_look_again(evictor->home, evictor->copies, evictor->list.count));
    TRY(snapshots_find_locks(evictor->home, &evictor->list));
    for (size_t i = 0; i < evictor->list.count; i++) {
        struct candidate *candidate = evictor->chosen[i];
        const struct snapshot *found = &evictor->copies[i];
        if (found->state != OK)
            fail(candidate, error_new(ERR_MISSING, "there is no snapshot %s", found->label));
        else if (found->is_elsewhere)
            fail(candidate, error_new(ERR_EXISTS, "its data is not here"));
        else if (found->retained_until > now_seconds)
            fail(candidate, error_new(ERR_REFUSED, "it is locked until %s",
                                      time_format_local(found->retained_until).text));
        else
            candidate->eviction->snapshot = *found;
        candidate->eviction->snapshot.retained_until = 0;
    }
    return OK;
}

static status keep_image(void *context, size_t index, struct fetched_root *root)
{
    struct candidate *candidate = ((struct evictor *)context)->chosen[index];
    if (root->code == OK)
        return image_make(&root->block, &candidate->image);
    fail(candidate, error_new(root->code, "its root cannot be read"));
    return OK;
}

static status write_placeholders(struct evictor *evictor)
{
    struct root_key *keys = calloc(GROUP_SNAPSHOTS, sizeof *keys);
    struct root_copy *roots = calloc(GROUP_SNAPSHOTS, sizeof *roots);
    size_t count = 0;
    status code = keys && roots ? OK : error_memory();
    choose_remaining(evictor, false);
    for (size_t i = 0; keys && roots && i < evictor->list.count; i++) {
        if (evictor->copies[i].has_placeholder)
            continue;
        keys[i] = root_key_of_placeholder(&evictor->copies[i]);
        roots[count++] = (struct root_copy){{keys[i].bytes, keys[i].size},
                                            .data = buffer_slice(&evictor->chosen[i]->image)};
    }
    sherd_job *job = NULL;
    if (code == OK && count && (code = sherd_job_open(evictor->home, &job)) == OK)
        code = transfer_put_roots(job, roots, count, &(size_t){0});
    sherd_job_close(job);
    free(keys);
    free(roots);
    return code;
}

static status add_leaving(struct evictor *evictor, struct candidate *candidate, struct facts *facts)
{
    struct snapshot *snapshot = &candidate->eviction->snapshot;
    struct snapshot_state known = site_log_find(&evictor->logs, key_of(candidate));
    if (known.is_deleted) {
        fail(candidate,
             error_new(ERR_REFUSED, "it was forgotten at another site, so none will keep it"));
        return OK;
    }
    Pb__SiteFact fact = *snapshot_state_fact(&known, 0);
    fact.key = field_borrow(known.key);
    fact.standing = PB__STANDING__STANDING_LEFT;
    fact.data_root_number = MAX(fact.data_root_number, snapshot->data_root_number);
    snapshot->data_root_number = fact.data_root_number;
    return ARRAY_PUSH(facts, fact);
}

static status try_to_log_leaving(struct evictor *evictor)
{
    struct facts facts = {0};
    status code = site_log_read(&evictor->logs, evictor->home, SITE_LOG_ALL);
    choose_remaining(evictor, false);
    for (size_t i = 0; code == OK && i < evictor->list.count; i++)
        code = add_leaving(evictor, evictor->chosen[i], &facts);
    if (code == OK && facts.count)
        code = site_log_append(&evictor->logs, evictor->config, &facts, 0);
    free(facts.items);
    return code;
}

/* The placeholders come first, or the end of a data root would be taken for a deletion. */
static status announce_leaving(struct evictor *evictor)
{
    TRY(write_placeholders(evictor));
    status code = ERR_EXISTS;
    for (int tries = 0; code == ERR_EXISTS && tries < MAX_TRIES; tries++)
        code = try_to_log_leaving(evictor);
    choose_remaining(evictor, false);
    for (size_t i = 0; code == OK && i < evictor->list.count; i++)
        evictor->chosen[i]->is_announced = true;
    return code;
}

static status evict_group(struct evictor *evictor)
{
    TRY(check_may_leave(evictor));
    choose_remaining(evictor, false);
    TRY(roots_fetch(evictor->home, evictor->copies, evictor->list.count, keep_image, evictor));
    TRY(find_holders(evictor));
    /* The logs that have come may have brought a lock. */
    TRY(check_may_leave(evictor));
    TRY(announce_leaving(evictor));
    TRY(find_holders(evictor));
    status results[GROUP_SNAPSHOTS];
    choose_remaining(evictor, false);
    if (snapshots_delete_data(evictor->home, &evictor->list, results) != OK)
        for (size_t i = 0; i < evictor->list.count; i++)
            fail(evictor->chosen[i], results[i]);
    return OK;
}

/* A snapshot that was said to leave, and then could not, stays under a new data root. */
static void finish_group(struct evictor *evictor)
{
    bool has_renewed = false;
    for (size_t i = 0; i < evictor->count; i++) {
        struct candidate *candidate = &evictor->candidates[i];
        struct eviction *eviction = candidate->eviction;
        if (eviction->failure.code == OK)
            (void)snprintf(eviction->holder.text, sizeof eviction->holder.text, "%s",
                           evictor->config->sites[candidate->holder]->link->name);
        else if (candidate->is_announced)
            has_renewed |= data_root_renew(evictor->home, &eviction->snapshot,
                                           eviction->snapshot.data_root_number) == OK;
        buffer_free(&candidate->image);
    }
    if (has_renewed)
        (void)reconcile_here(evictor->home, 0);
}

static int by_key(const void *left, const void *right)
{
    const struct candidate *a = left, *b = right;
    int order = slice_compare(key_of(a), key_of(b));
    return order ? order : ORDER(a->eviction, b->eviction);
}

void evict(struct evictor *evictor, struct eviction *evictions, size_t count)
{
    struct candidate *candidates = evictor->candidates;
    for (size_t first = 0; first < count; first += evictor->count) {
        evictor->count = MIN(count - first, GROUP_SNAPSHOTS);
        for (size_t i = 0; i < evictor->count; i++)
            candidates[i] = (struct candidate){
                &evictions[first + i], .key = root_key_plain(&evictions[first + i].snapshot)};
        array_sort(candidates, evictor->count, sizeof *candidates, by_key);
        for (size_t i = 1; i < evictor->count; i++)
            if (slice_compare(key_of(&candidates[i - 1]), key_of(&candidates[i])) == 0)
                fail(&candidates[i], error_new(ERR_EXISTS, "it is named twice"));
        status code = evict_group(evictor);
        for (size_t i = 0; i < evictor->count; i++)
            fail(&candidates[i], code);
        finish_group(evictor);
    }
}
