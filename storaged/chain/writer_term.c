#include "storaged/chain/writer_term.h"

#include "storaged/chain/full_disks.h"
#include "storaged/chain/tail_recovery.h"
#include "storaged/chain/term_claim.h"
#include "storaged/chain/term_disks.h"

#include <stdlib.h>

enum {
    MOST_REVIEWS = 4 /* times that one action is moved off a full disk and tried again */
};

void chain_set_busy(struct chain *chain)
{
    monitor_lock(chain->monitor);
    while (chain->busy)
        monitor_wait(chain->monitor);
    chain->busy = true;
    monitor_unlock(chain->monitor);
}

void chain_set_idle(struct chain *chain)
{
    monitor_lock(chain->monitor);
    chain->busy = false;
    monitor_wake_all(chain->monitor);
    monitor_unlock(chain->monitor);
}

/* Takes over both references. Only the busy thread changes these, so it may read them unlocked. */
static void publish(struct chain *chain, struct view *view, struct map *term_map)
{
    if (view && !view->series)
        view->series = ++chain->last_series;
    monitor_lock(chain->monitor);
    struct view *old_view = chain->view;
    struct map *old_map = chain->term_map;
    chain->view = view;
    chain->term_map = term_map;
    chain->checked_version = chain->version;
    monitor_unlock(chain->monitor);
    view_release(old_view);
    map_release(old_map);
}

void chain_end_term(struct chain *chain)
{
    publish(chain, NULL, NULL);
}

void chain_give_up_term(struct chain *chain)
{
    chain_set_busy(chain);
    chain_end_term(chain);
    chain_set_idle(chain);
}

uint32_t chain_term(struct chain *chain)
{
    monitor_lock(chain->monitor);
    uint32_t term = chain->term_map ? map_find(chain->term_map, chain->prefix)->term : 0;
    monitor_unlock(chain->monitor);
    return term;
}

/* Whether we hold the term that the map names. */
static bool is_writer(struct chain *chain)
{
    SCOPED_MAP *map = coordinator_map(chain->server->coordinator);
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    return supernode && supernode->term && chain_term(chain) == supernode->term;
}

bool chain_is_current_writer(struct chain *chain)
{
    struct coordinator *coordinator = chain->server->coordinator;
    struct membership_view membership = coordinator_membership(coordinator);
    monitor_lock(chain->monitor);
    bool unchanged = chain->checked_version == membership.version;
    uint64_t version = chain->version;
    SCOPED_MAP *term_map = !unchanged && chain->term_map ? map_retain(chain->term_map) : NULL;
    struct view *view = term_map ? view_retain(chain->view) : NULL;
    monitor_unlock(chain->monitor);
    if (view && (unchanged = !term_disks_have_changed(coordinator, view, term_map, version))) {
        monitor_lock(chain->monitor);
        if (chain->view == view)
            chain->checked_version = membership.version;
        monitor_unlock(chain->monitor);
    }
    view_release(view);
    return unchanged && membership.current && is_writer(chain);
}

struct append_fanout {
    struct transport *transport;
    const Pb__Supernode *supernode;
    const struct synchrun *synchrun;
};

static status append_component(void *context, size_t component)
{
    const struct append_fanout *fanout = context;
    struct append append = {synchrun_record(fanout->synchrun, (unsigned)component),
                            fanout->supernode->term,
                            fanout->synchrun->header.row_count == 0 || fanout->synchrun->is_own};
    return fanout->transport->disk->append(
        fanout->transport, component_home(fanout->supernode->components[component]), &append);
}

static status append_everywhere(const struct server_context *server, const Pb__Supernode *supernode,
                                const struct synchrun *synchrun)
{
    unsigned width = synchrun->header.width;
    return pool_for_each(server->pool, width, width, append_component,
                         &(struct append_fanout){server->transport, supernode, synchrun});
}

static status record_term(struct chain *chain, const struct map *map, const struct view *fenced)
{
    const struct server_context *server = chain->server;
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    struct term_start start = {0};
    struct synchrun synchrun = {0};
    status code = recover_tail(server, supernode, fenced, chain->refused, &start);
    if (code == OK) {
        synchrun_begin(&synchrun, map_store_tag(map), chain->prefix, RECORD_TERM, start.previous,
                       position_of(supernode->term, 0));
        term_table_put(&synchrun.table, start.witnesses, &start.decisions);
        code = synchrun_encode(&synchrun, NULL, 0);
    }
    if (code == OK)
        code = append_everywhere(server, supernode, &synchrun);
    synchrun_free(&synchrun);
    free(start.decisions.items);
    return code;
}

/* Sets `seen` to the highest term on the disks. Nothing begins unless ours is above it. */
static status begin_claimed(struct chain *chain, uint32_t term, uint64_t version, uint32_t *seen)
{
    const struct server_context *server = chain->server;
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    struct view *fenced = NULL, *view = NULL;
    status code = supernode && supernode->term == term
                      ? view_load(server, map, chain->prefix, term, &chain->caught_up, &fenced)
                      : error_new(ERR_RETRY, "another writer has taken over");
    if (code == OK)
        *seen = position_term(fenced->newest);
    if (code == OK && *seen < term) {
        code = record_term(chain, map, fenced);
        if (code == OK)
            code = view_load(server, map, chain->prefix, 0, &chain->caught_up, &view);
        if (code == OK && view->newest != position_of(term, 0)) {
            view_release(view);
            code = error_new(ERR_RETRY, "another writer has taken over");
        }
        if (code == OK) {
            char text[PREFIX_TEXT_BYTES];
            env_log(server->env, LOG_INFO, "writing supernode %s in term %u",
                    prefix_format(chain->prefix, text), term);
            monitor_lock(chain->monitor);
            chain->version = version;
            monitor_unlock(chain->monitor);
            publish(chain, view, map_retain(map));
        }
    }
    view_release(fenced);
    return code;
}

/* Fences the last writer, recovers the tail that it left, and records the outcome. */
static status begin_term(struct chain *chain)
{
    status code = OK;
    if (chain->term_map && !is_writer(chain))
        chain_end_term(chain);
    for (uint32_t seen = 0, term; code == OK && !chain->term_map;) {
        uint64_t version;
        code = chain_claim_term(chain, seen, &term, &version);
        if (code == OK) {
            chain->tried_term = term;
            code = begin_claimed(chain, term, version, &seen);
        }
        chain_end_claim(chain);
    }
    if (code != OK)
        chain_end_term(chain);
    return code;
}

void chain_begin_synchrun(struct chain *chain, enum record_kind kind, struct synchrun *synchrun)
{
    synchrun_begin(synchrun, map_store_tag(chain->term_map), chain->prefix, kind,
                   chain->view->newest, chain->view->newest + 1);
}

status chain_append(struct chain *chain, const struct synchrun *synchrun)
{
    const Pb__Supernode *supernode = map_find(chain->term_map, chain->prefix);
    struct view *next = NULL;
    status code = append_everywhere(chain->server, supernode, synchrun);
    if (code == ERR_FULL && synchrun->header.row_count)
        chain->refused = synchrun->header.id.position;
    if (code == OK)
        code = view_advance(chain->view, supernode, &synchrun->header, &next);
    bool goes_on = code == OK && position_term(next->newest + 1) == supernode->term;
    publish(chain, next, goes_on ? map_retain(chain->term_map) : NULL);
    return code;
}

status chain_append_table(struct chain *chain, enum record_kind kind, struct slice table)
{
    struct synchrun synchrun = {0};
    chain_begin_synchrun(chain, kind, &synchrun);
    buffer_put(&synchrun.table, table.data, table.size);
    status code = synchrun_encode(&synchrun, NULL, 0);
    if (code == OK)
        code = chain_append(chain, &synchrun);
    synchrun_free(&synchrun);
    return code;
}

struct entry_to_record {
    enum record_kind kind;
    struct slice table;
};

static status append_entry(struct chain *chain, void *context)
{
    const struct entry_to_record *entry = context;
    return chain_append_table(chain, entry->kind, entry->table);
}

status chain_run_exclusive(struct chain *chain, status (*action)(struct chain *, void *),
                           void *context)
{
    chain_set_busy(chain);
    status code = chain_in_term(chain, action, context);
    chain_set_idle(chain);
    return code;
}

status chain_record_table(struct chain *chain, enum record_kind kind, struct slice table)
{
    return chain_run_exclusive(chain, append_entry, &(struct entry_to_record){kind, table});
}

/* The term that the map names; UINT32_MAX once the supernode has split. */
static uint32_t term_in_map(const struct chain *chain)
{
    SCOPED_MAP *map = coordinator_map(chain->server->coordinator);
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    return supernode ? supernode->term : UINT32_MAX;
}

static size_t count_disks_up(struct coordinator *coordinator)
{
    SCOPED_MAP *map = coordinator_map(coordinator);
    size_t up = 0;
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        up += coordinator_disk_is_up(coordinator, disk);
    return up;
}

/* Called after a full disk has refused a record. Returns whether another try would go to other
 * disks. The message of the refusal is kept. */
static bool has_moved_off_disk(struct chain *chain, uint64_t intake_version)
{
    struct error refusal = {0};
    error_keep(&refusal, ERR_FULL);
    (void)storage_review_intake(chain->server, 0);
    (void)error_raise(&refusal);
    return storage_intake_version(chain->server) != intake_version ||
           term_in_map(chain) != chain->tried_term;
}

status chain_in_term(struct chain *chain, status (*action)(struct chain *, void *), void *context)
{
    struct coordinator *coordinator = chain->server->coordinator;
    struct error cause = {0};
    /* Another chain may have seen our disk fail first, so one failure is always tried again. */
    for (size_t up_before = SIZE_MAX, reviews = 0;;) {
        chain->tried_term = term_in_map(chain);
        if (chain->tried_term == UINT32_MAX) {
            chain_end_term(chain);
            return chain_is_gone(chain->server);
        }
        uint64_t intake_version = storage_intake_version(chain->server);
        status code = begin_term(chain);
        if (code == OK && action)
            code = action(chain, context);
        if (code == OK)
            return OK;
        if (code == ERR_FULL && reviews++ < MOST_REVIEWS &&
            has_moved_off_disk(chain, intake_version))
            continue;
        if (chain->server->has_peers)
            return chain->term_map || code == ERR_FULL || code == ERR_MEMORY ? code
                                                                             : ERR_UNAVAILABLE;
        /* The map has moved components meanwhile, which needs a new term. */
        if ((code == ERR_REFUSED || code == ERR_RETRY) && !chain->term_map &&
            term_in_map(chain) != chain->tried_term)
            continue;
        size_t up = count_disks_up(coordinator);
        if (code != ERR_IO && up == 0 && cause.code != OK)
            return error_raise(&cause);
        if (code != ERR_IO || chain->term_map || up >= up_before)
            return code;
        error_keep(&cause, code);
        up_before = up;
    }
}

status chain_catch_up(struct chain *chain, bool for_write, uint64_t *newest)
{
    struct view *view;
    TRY(chain_view(chain, for_write, &view));
    if (newest)
        *newest = view->newest;
    view_release(view);
    return OK;
}

static status load_view(struct chain *chain, struct view **out)
{
    const struct server_context *server = chain->server;
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    status code = view_load(server, map, chain->prefix, 0, &chain->caught_up, out);
    if (code == OK && !server->has_peers)
        publish(chain, view_retain(*out), NULL);
    return code;
}

/* NULL if the view that we keep will not do. */
static struct view *kept_view(struct chain *chain, bool for_write)
{
    bool needs_term = for_write || chain->server->has_peers;
    if (needs_term && !(for_write ? is_writer(chain) : chain_is_current_writer(chain)))
        return NULL;
    monitor_lock(chain->monitor);
    struct view *view =
        chain->view && (chain->term_map || !needs_term) ? view_retain(chain->view) : NULL;
    monitor_unlock(chain->monitor);
    return view;
}

status chain_view(struct chain *chain, bool for_write, struct view **out)
{
    if ((*out = kept_view(chain, for_write)))
        return OK;
    chain_set_busy(chain);
    status code = OK;
    if (for_write && (code = chain_in_term(chain, NULL, NULL)) == OK)
        *out = view_retain(chain->view);
    else if (!for_write && !(*out = kept_view(chain, false)))
        code = load_view(chain, out);
    chain_set_idle(chain);
    return code;
}

status chain_survey_again(struct chain *chain, uint32_t disk)
{
    const struct server_context *server = chain->server;
    struct holdings holdings = {0};
    struct view *next = NULL;
    chain_set_busy(chain);
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    status code = disk == NO_DISK
                      ? OK
                      : server->transport->disk->survey(server->transport, disk, chain->prefix,
                                                        chain_term(chain), &holdings);
    if (code == OK && chain->view && supernode)
        code = view_derive(chain->view, &(struct disk_numbers){&disk, 1, 1}, supernode, &holdings,
                           &next);
    if (next)
        publish(chain, next, chain->term_map ? map_retain(chain->term_map) : NULL);
    chain->surveys++;
    chain_set_idle(chain);
    holdings_free(&holdings);
    return code;
}
