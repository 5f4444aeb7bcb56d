#include "storaged/maintenance/care.h"

#include "storaged/gc/collector.h"
#include "storaged/maintenance/pacer.h"
#include "storaged/overflow/lodger.h"
#include "storaged/overflow/relief.h"
#include "storaged/repair/patrol.h"

#include <stdlib.h>

enum {
    STEP_BYTES = 32 << 20, /* for each component */
    GENTLE_STEP_BYTES = 2 << 20,
    QUICK_TRIES = 4,
    TIDY_DISKS_AT_ONCE = 4,
    LEAST_WASTE_PERMILLE = 50
};

static const int64_t longest_pause_ns = 50 * MILLISECOND_NS;
static const int64_t quick_retry_ns = 500 * MILLISECOND_NS;
static const int64_t slow_retry_ns = 60 * SECOND_NS;
static const int64_t room_pause_ns = SECOND_NS;
static const int64_t room_patience_ns = 4 * SECOND_NS;

struct care {
    struct storage *storage;
    const struct surroundings *around;
    struct pacer pacer;

    struct monitor *working; /* held through a step; guards these, and each chain's sweep */
    struct chains chains;    /* that we answer for */
    struct ARRAY_OF(struct tidy) tidies;
    struct error tidy_failure;
    bool has_freed;  /* since the plans were last forgotten */
    bool has_tidied; /* since surplus containers were last looked for */
    struct scales scales;
    bool yields;
    uint64_t rate_limit;
    int64_t spell_began_ns; /* of unbroken work; 0 if there is none */
    uint64_t spell_bytes;
    struct rooms rooms;
    int64_t relieve_ns;    /* when to look at them again */
    int64_t full_since_ns; /* when a full disk first held up mending; 0 if none does */
    uint64_t learnt_stamp; /* one more than that of the run whose deaths the lodgers know */

    struct monitor *monitor; /* guards the backlog */
    struct backlog backlog;
};

status care_new(struct storage *storage, struct care **out)
{
    struct care *care = calloc(1, sizeof *care);
    if (!care)
        return error_memory();
    care->storage = storage;
    care->around = &storage->around;
    care->working = monitor_new(storage->around.env);
    care->monitor = monitor_new(storage->around.env);
    if (!care->working || !care->monitor) {
        care_free(care);
        return error_memory();
    }
    *out = care;
    return OK;
}

void care_free(struct care *care)
{
    if (!care)
        return;
    for (size_t i = 0; i < care->tidies.count; i++)
        tidy_free(&care->tidies.items[i]);
    free(care->tidies.items);
    free(care->chains.items);
    free(care->rooms.items);
    monitor_free(care->working);
    monitor_free(care->monitor);
    free(care);
}

static int64_t now_of(const struct care *care)
{
    return env_now_ns(care->around->env);
}

void care_note_client(struct care *care)
{
    pacer_note_client(&care->pacer, now_of(care));
}

bool care_has_clients(struct care *care)
{
    return pacer_has_clients(&care->pacer, now_of(care));
}

/* Whether it is time for a step. If not, it waits a little. */
static bool may_step(struct care *care, bool is_urgent)
{
    int64_t delay_ns = pacer_delay_ns(&care->pacer, now_of(care), care->rate_limit, is_urgent);
    if (delay_ns)
        env_sleep_ns(care->around->env, MIN(delay_ns, longest_pause_ns));
    return delay_ns == 0;
}

static uint64_t step_bytes(struct care *care, bool is_urgent)
{
    uint64_t bytes = !is_urgent && care_has_clients(care) ? GENTLE_STEP_BYTES : STEP_BYTES;
    return care->rate_limit ? MIN(bytes, care->rate_limit / 4 + 1) : bytes;
}

static bool must_pause(void *context)
{
    struct care *care = context;
    return care->yields && care_has_clients(care);
}

static status list_chains(struct care *care, const struct map *map)
{
    care->chains.count = 0;
    for (size_t i = 0; i < map->pb->n_supernodes; i++) {
        struct chain *chain;
        if (care->around->has_peers &&
            !disk_list_find(care->around->disks, supernode_writer_disk(map->pb->supernodes[i])))
            continue;
        TRY(storage_chain(care->storage, supernode_prefix(map->pb->supernodes[i]), &chain));
        if (!care->around->has_peers || chain_is_in_step(chain))
            TRY(ARRAY_PUSH(&care->chains, chain));
    }
    return OK;
}

/* Only its own writer moves a container, so a full disk may be relieved by another server. */
static bool others_may_make_room(struct care *care)
{
    bool is_uneven = false;
    care->relieve_ns = 0;
    care->full_since_ns = care->full_since_ns ? care->full_since_ns : now_of(care);
    for (uint32_t disk = 0; care->around->has_peers && disk < care->rooms.count; disk++)
        is_uneven |= rooms_are_uneven(&care->rooms, disk);
    return is_uneven && now_of(care) - care->full_since_ns < 4 * room_patience_ns;
}

/* Without any that has just split. */
static status list_chains_anew(struct care *care)
{
    struct map *map = coordinator_map(care->around->coordinator);
    status code = list_chains(care, map);
    map_release(map);
    return code;
}

/* Ends the sweep, so that the other chains have their turn. */
static void note_failure(struct care *care, struct sweep *sweep, status code)
{
    sweep->failure.code = OK;
    error_keep(&sweep->failure, code);
    sweep->margin = MARGIN_NONE;
    sweep->has_begun = true;
    /* A term that this try has claimed is no reason for another. */
    struct map *map = coordinator_map(care->around->coordinator);
    const Pb__Supernode *supernode =
        map_find(map, CONTAINER_OF(sweep, struct chain, sweep)->prefix);
    sweep->term = supernode && !care->around->has_peers ? supernode->term : sweep->term;
    map_release(map);
    if (code == ERR_FULL && others_may_make_room(care))
        sweep->failures = 0;
    sweep->again_ns =
        now_of(care) + (++sweep->failures < QUICK_TRIES ? quick_retry_ns : slow_retry_ns);
    env_log(care->around->env, sweep->failures == QUICK_TRIES ? LOG_WARNING : LOG_DEBUG,
            "cannot rebuild: %s", sweep->failure.message);
}

static status mend_some(struct care *care, struct chain *chain, struct backlog *backlog)
{
    struct sweep *sweep = &chain->sweep;
    struct view *view;
    TRY(chain_view(chain, true, &view));
    view_release(view);
    TRY(sweep_prepare(sweep, chain));
    bool is_urgent = sweep->margin <= 0;
    /* A step that began gently is short enough as it is. */
    care->yields = !is_urgent && !care_has_clients(care);

    int64_t began_ns = now_of(care);
    struct holes holes = {0};
    struct mending mending = {must_pause, care, .holes_done = 0};
    status code = sweep->margin == MARGIN_NONE
                      ? OK
                      : sweep_list(sweep, chain, step_bytes(care, is_urgent), &holes);
    if (code == OK && holes.count) {
        /* Disks are relieved only between steps. */
        if (rooms_take(&care->rooms, chain, &holes))
            care->relieve_ns = 0;
        code = chain_mend(chain, &holes, &mending);
    }
    if (code == OK && mending.holes_done) {
        sweep->cursor = holes.items[mending.holes_done - 1].position;
        sweep->pending_bytes -= MIN(sweep->pending_bytes, mending.written_bytes);
        sweep->left_holes |= mending.left_holes;
        sweep->again_ns = now_of(care) + slow_retry_ns;
        /* What was buried may have stood in the way of a hole that we have passed. */
        sweep->damage_stamp -= mending.changed_chain;
        pacer_note_step(&care->pacer, began_ns, now_of(care), mending.written_bytes);
        care->spell_began_ns = care->spell_began_ns ? care->spell_began_ns : began_ns;
        care->full_since_ns = 0;
        care->spell_bytes += mending.written_bytes;
        backlog->repaired_fragments += mending.repaired_fragments;
    }
    if (code == OK && sweep->margin == MARGIN_NONE)
        sweep->failures = 0;
    free(holes.items);
    return code;
}

/* Sets `busy` if any chain has something to mend, or will try again in a moment. */
static void mend_worst(struct care *care, struct backlog *backlog)
{
    struct chain *worst = NULL;
    for (size_t i = 0; i < care->chains.count; i++) {
        struct chain *chain = care->chains.items[i];
        struct sweep *sweep = &chain->sweep;
        status code = sweep_prepare(sweep, chain);
        if (code != OK)
            note_failure(care, sweep, code);
        backlog->busy |= sweep->failures && sweep->failures < QUICK_TRIES;
        if (sweep->margin == MARGIN_NONE)
            continue;
        backlog->pending_bytes += sweep->pending_bytes;
        if (!worst || sweep->margin < worst->sweep.margin)
            worst = chain;
    }
    if (!worst && backlog->busy)
        env_sleep_ns(care->around->env, longest_pause_ns);
    if (!worst) {
        care->spell_began_ns = 0;
        care->spell_bytes = 0;
    }
    backlog->busy |= worst != NULL;
    if (worst && may_step(care, worst->sweep.margin <= 0)) {
        status code = mend_some(care, worst, backlog);
        if (code != OK)
            note_failure(care, &worst->sweep, code);
    }
}

struct tidying {
    const struct surroundings *around;
    struct tidy *chosen[TIDY_DISKS_AT_ONCE];
};

static status tidy_one(void *context, size_t index)
{
    const struct tidying *tidying = context;
    status code = tidy_step(tidying->chosen[index], tidying->around);
    /* The map has changed, so there will be a new plan. */
    return code == ERR_RETRY ? OK : code;
}

static uint64_t freed_bytes(const struct care *care)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < care->tidies.count; i++)
        bytes += care->tidies.items[i].freed_bytes;
    return bytes;
}

static void forget_plans(struct care *care)
{
    care->tidy_failure.code = OK;
    care->has_freed = false;
    for (size_t i = 0; i < care->tidies.count; i++)
        tidy_forget(&care->tidies.items[i]);
}

static status tidy_some(struct care *care, unsigned least_permille, struct backlog *backlog)
{
    const struct surroundings *around = care->around;
    struct tidying tidying = {around, {NULL}};
    size_t count = 0, most = care_has_clients(care) ? 1 : TIDY_DISKS_AT_ONCE;
    uint64_t bytes = 0;
    for (size_t i = care->tidies.count; i < around->disks->count; i++)
        TRY(ARRAY_PUSH(&care->tidies, ((struct tidy){.disk = around->disks->items[i]})));
    for (size_t i = 0; i < care->tidies.count; i++) {
        struct tidy *tidy = &care->tidies.items[i];
        error_keep(&care->tidy_failure, tidy_plan(tidy, around, least_permille));
        for (size_t chore = 0; chore < tidy->chores.count; chore++)
            backlog->pending_bytes += tidy->chores.items[chore].kept_bytes;
        if (tidy->chores.count && count < most) {
            tidying.chosen[count++] = tidy;
            bytes += tidy->chores.items[tidy->chores.count - 1].kept_bytes;
        }
    }
    backlog->busy = count > 0;
    /* What did not fit before may fit now. */
    if (!count && care->tidy_failure.code == ERR_FULL && care->has_freed) {
        forget_plans(care);
        backlog->busy = true;
    }
    if (count && may_step(care, false)) {
        int64_t began_ns = now_of(care);
        uint64_t freed_before = freed_bytes(care);
        status code = pool_for_each(around->pool, count, (unsigned)count, tidy_one, &tidying);
        if (code != OK)
            env_log(around->env, LOG_INFO, "cannot rewrite a container: %s", error_message());

        error_keep(&care->tidy_failure, code);
        care->has_freed |= freed_bytes(care) > freed_before;
        storage_mind_ballast(care->storage);
        pacer_note_step(&care->pacer, began_ns, now_of(care), bytes);
    }
    return OK;
}

/* When to look again, after a look that was dear and has changed nothing. */
static int64_t after_a_rest(const struct care *care, int64_t began_ns)
{
    return now_of(care) + MAX(room_pause_ns, 20 * (now_of(care) - began_ns));
}

/* Sets `busy` if it has got anywhere, and `is_uneven` if some disk is left that wants relief. */
static status relieve_disks(struct care *care, bool *busy, bool *is_uneven)
{
    int64_t began_ns = now_of(care);
    struct relief relief = {0};
    *is_uneven = false;
    TRY(rooms_measure(&care->rooms, care->around));
    for (uint32_t disk = 0; disk < care->rooms.count; disk++) {
        for (size_t i = 0; i < care->chains.count && rooms_are_uneven(&care->rooms, disk); i++) {
            /* No chain is always first, or it alone would be scattered. */
            struct chain *chain =
                care->chains.items[(i + (size_t)began_ns / 1024) % care->chains.count];
            status code = chain_relieve(chain, &care->rooms, disk, &relief);
            if (code == ERR_MEMORY)
                return code;
            if (code != OK)
                env_log(care->around->env, LOG_DEBUG, "cannot relieve a disk: %s", error_message());
        }
        *is_uneven |= rooms_are_uneven(&care->rooms, disk);
    }
    *busy |= relief_has_advanced(&relief);
    care->relieve_ns = *busy ? 0 : after_a_rest(care, began_ns);
    if (relief.written_bytes)
        pacer_note_step(&care->pacer, began_ns, now_of(care), relief.written_bytes);
    return OK;
}

bool care_make_room(struct care *care, int64_t *since_ns)
{
    bool has_advanced = false, is_uneven = false;
    monitor_lock(care->working);
    struct map *map = coordinator_map(care->around->coordinator);
    status code = list_chains(care, map);
    map_release(map);
    for (bool busy = true; code == OK && busy; has_advanced |= busy) {
        busy = false;
        code = relieve_disks(care, &busy, &is_uneven);
    }
    monitor_unlock(care->working);
    /* Another write may have made room while we waited, so each is tried again once. */
    if (has_advanced || !*since_ns) {
        *since_ns = now_of(care);
        return code == OK;
    }
    if (!is_uneven || !care->around->has_peers || now_of(care) - *since_ns > room_patience_ns)
        return false;
    env_sleep_ns(care->around->env, quick_retry_ns);
    return true;
}

static status release_surplus(struct care *care, const struct map *map)
{
    for (size_t i = 0; i < care->chains.count; i++) {
        struct chain *chain = care->chains.items[i];
        int64_t began_ns = now_of(care);
        bool is_done;
        int64_t due_ns = chain->sweep.release_ns;
        if (!map_find(map, chain->prefix)->lodges || due_ns == INT64_MAX ||
            (began_ns < due_ns && !care->has_tidied))
            continue;
        TRY(chain_release_surplus(chain, &is_done));
        chain->sweep.release_ns = is_done ? INT64_MAX : after_a_rest(care, began_ns);
    }
    care->has_tidied = false;
    return OK;
}

static status learn_deaths(struct care *care, const struct map *map)
{
    if (!care->around->has_peers || map->pb->phase != PB__PHASE__PHASE_IDLE ||
        care->learnt_stamp == map->pb->run_stamp + 1)
        return OK;
    TRY(lodgers_learn_deaths(care->around, map));
    care->learnt_stamp = map->pb->run_stamp + 1;
    return OK;
}

static status split_one(struct care *care, const struct map *map, bool *busy)
{
    for (size_t i = 0; i < care->chains.count; i++) {
        if (care->chains.items[i]->prefix.length < map->pb->split_length) {
            *busy = true;
            return chain_split(care->chains.items[i], NULL);
        }
    }
    return OK;
}

static status recode_some(struct care *care, struct backlog *backlog)
{
    struct chain *chosen = NULL;
    uint64_t done_bytes = 0;
    for (size_t i = 0; i < care->chains.count; i++) {
        struct chain *chain = care->chains.items[i];
        TRY(recode_prepare(&chain->recoding, chain));
        backlog->pending_bytes += chain->recoding.pending_bytes;
        chosen = !chosen && chain->recoding.pending_bytes ? chain : chosen;
    }
    if (chosen && collector_is_at_work(care->storage->collector))
        return error_new(ERR_RETRY, "a collection is under way; `sherd gc` finishes it");
    backlog->busy = chosen != NULL;
    if (!chosen || !may_step(care, false))
        return OK;
    int64_t began_ns = now_of(care);
    status code = recode_step(&chosen->recoding, chosen, step_bytes(care, false), &done_bytes);
    pacer_note_step(&care->pacer, began_ns, now_of(care), done_bytes);
    if (chosen->recoding.failure.code != OK)
        env_log(care->around->env, LOG_INFO, "%s", chosen->recoding.failure.message);
    return chosen->recoding.failure.code != OK ? OK : code;
}

/* What keeps the work that is left from being done. */
static status first_failure(const struct care *care)
{
    for (size_t i = 0; i < care->chains.count; i++) {
        const struct chain *chain = care->chains.items[i];
        TRY(chain->sweep.failures ? error_raise(&chain->sweep.failure) : OK);
        TRY(error_raise(&chain->arrival.failure));
        TRY(error_raise(&chain->recoding.failure));
    }
    /* The store's health tells of a disk that is too full to compact. */
    return care->tidy_failure.code == ERR_FULL ? OK : error_raise(&care->tidy_failure);
}

static void begin_afresh(struct chain *chain)
{
    chain->sweep = (struct sweep){0};
    chain->recoding = (struct recoding){0};
    chain->arrival.again_ns = 0;
}

static status step(struct care *care, const struct map *map, enum mend_order order,
                   struct backlog *backlog)
{
    bool afresh = order == MEND_AFRESH || order == MEND_TIDY_AFRESH;
    struct coordinator *coordinator = care->around->coordinator;
    TRY(coordinator->ops->may_claim(coordinator));
    TRY(list_chains(care, map));
    backlog->chains = (uint32_t)care->chains.count;
    if (afresh) {
        forget_plans(care);
        for (size_t i = 0; order == MEND_AFRESH && i < care->chains.count; i++)
            begin_afresh(care->chains.items[i]);
    }
    if (order == MEND_TIDY || order == MEND_TIDY_AFRESH || order == MEND_PURGE) {
        TRY(learn_deaths(care, map));
        TRY(tidy_some(care, order == MEND_PURGE ? 0 : LEAST_WASTE_PERMILLE, backlog));
        return backlog->busy ? OK : error_raise(&care->tidy_failure);
    }
    bool is_uneven;
    if (afresh || now_of(care) >= care->relieve_ns)
        TRY(relieve_disks(care, &backlog->busy, &is_uneven));
    if (!backlog->busy)
        TRY(split_one(care, map, &backlog->busy));
    /* Weighing goes along with mending, so that neither starves the other. */
    bool weighs = !backlog->busy && scales_step(&care->scales, &care->chains, afresh);
    TRY(weighs ? list_chains_anew(care) : OK);
    if (!backlog->busy)
        mend_worst(care, backlog);
    backlog->busy |= weighs;
    if (!backlog->busy)
        TRY(chains_trim(care->storage, &care->chains, &backlog->busy));
    if (!backlog->busy) {
        TRY(learn_deaths(care, map));
        TRY(tidy_some(care, LEAST_WASTE_PERMILLE, backlog));
        care->has_tidied |= backlog->busy;
    }
    if (!backlog->busy)
        TRY(release_surplus(care, map));
    /* Last, so that the room of what it has replaced is freed as it goes. */
    if (!backlog->busy)
        TRY(recode_some(care, backlog));
    return backlog->busy ? OK : first_failure(care);
}

status care_step(struct care *care, enum mend_order order, struct backlog *out)
{
    status code = OK;
    if (order != MEND_PEEK) {
        monitor_lock(care->working);
        struct map *map = coordinator_map(care->around->coordinator);
        struct backlog backlog = {.repaired_fragments = care->backlog.repaired_fragments};
        care->rate_limit = map_tuning(map).rate_bytes;
        code = step(care, map, order, &backlog);
        backlog.freed_bytes = freed_bytes(care);
        /* Work that was planned by an older map may not be all. */
        struct map *after = coordinator_map(care->around->coordinator);
        if ((code == OK || code == ERR_RETRY) && after->pb->version != map->pb->version) {
            backlog.busy = true;
            code = OK;
        }
        map_release(after);
        map_release(map);
        int64_t spell_ms = (now_of(care) - care->spell_began_ns) / MILLISECOND_NS;
        backlog.rate_bytes = care->spell_bytes * 1000 / (uint64_t)MAX(spell_ms, 1);
        monitor_lock(care->monitor);
        care->backlog = backlog;
        monitor_unlock(care->monitor);
        monitor_unlock(care->working);
    }
    monitor_lock(care->monitor);
    *out = care->backlog;
    monitor_unlock(care->monitor);
    return code;
}

status care_patrol(struct care *care, bool *busy)
{
    uint64_t checked_bytes = 0;
    status code = OK;
    *busy = true;
    monitor_lock(care->working);
    if (may_step(care, false)) {
        int64_t began_ns = now_of(care);
        code = patrol_step(care->around, step_bytes(care, false), &checked_bytes, busy);
        if (checked_bytes)
            pacer_note_step(&care->pacer, began_ns, now_of(care), checked_bytes);
    }
    monitor_unlock(care->working);
    return code;
}
