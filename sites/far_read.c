#include "sites/far_read.h"

#include "base/pool.h"

#include <stdlib.h>

enum {
    ERRANDS_AT_ONCE = 16,
    /* Blocks that were written together are read together. */
    DEALT_AT_ONCE = 16
};

/* How long a way that failed is shunned while others may serve, and when none is left. */
static const int64_t shunned_ns[] = {300 * SECOND_NS, 5 * SECOND_NS};

struct far_reader {
    struct fallback fallback;
    sherd_store *home;
    struct atlas *atlas;
    struct pool *pool;
};

struct indices ARRAY_OF(size_t);

/* One request to one site. */
struct errand {
    const struct path *path;
    sherd_batch *batch;
    struct indices items; /* in the batch that is wanted */
    bool has_answered;
};

struct quest {
    struct far_reader *reader;
    sherd_batch *batch;
    struct indices wanted;
    uint64_t answered; /* a bit for each site that has nothing more to give */
    uint64_t asked;
    bool is_asking;
    struct paths paths;
    struct errand errands[GRAPH_NODES];
    size_t count;
};

static uint64_t bit_of(const struct path *path)
{
    return UINT64_C(1) << path->site;
}

static status list_wanted(struct quest *quest)
{
    quest->wanted.count = 0;
    for (size_t i = 0; i < sherd_batch_count(quest->batch); i++)
        if (sherd_batch_status(quest->batch, i) != OK)
            TRY(ARRAY_PUSH(&quest->wanted, i));
    return OK;
}

static status run_errand(void *context, size_t index)
{
    struct quest *quest = context;
    struct errand *errand = &quest->errands[index];
    const struct path *path = errand->path;
    sherd_store *store;
    sherd_batch_clear(errand->batch);
    for (size_t i = 0; i < errand->items.count; i++)
        TRY(sherd_batch_add_address(errand->batch,
                                    sherd_batch_address(quest->batch, errand->items.items[i])));
    errand->has_answered = false;
    if (errand->items.count == 0)
        return OK;
    transfer_read_as(
        errand->batch,
        (struct foreign_read){.is_foreign = true, .route = {path->route, path->route_bytes}});
    status entered = atlas_enter(quest->reader->atlas, path, &store), code = entered;
    if (code == OK)
        code = (quest->is_asking ? sherd_check : sherd_read)(store, errand->batch);
    errand->has_answered = code == OK;
    if (code != OK && code != ERR_MEMORY)
        atlas_note_failure(quest->reader->atlas, path, entered != OK || code == ERR_UNAVAILABLE);
    return code == ERR_MEMORY ? code : OK;
}

static status run_errands(struct quest *quest, bool is_asking)
{
    quest->is_asking = is_asking;
    return pool_for_each(quest->reader->pool, quest->count, ERRANDS_AT_ONCE, run_errand, quest);
}

/* The best site, those that are close to it, and those that are at least half as good. */
static status begin_wave(struct quest *quest, uint64_t bytes)
{
    const struct path *best = &quest->paths.items[0];
    quest->count = 0;
    for (const struct path *path = best; path < best + quest->paths.count; path++) {
        bool is_alike = path->group == best->group ||
                        way_cost_ns(path->way, bytes) <= 2 * way_cost_ns(best->way, bytes);
        if (path != best && (!is_alike || quest->asked & (bit_of(best) | bit_of(path))))
            continue;
        struct errand *errand = &quest->errands[quest->count++];
        errand->path = path;
        errand->items.count = 0;
        if (!errand->batch && !(errand->batch = sherd_batch_new()))
            return error_memory();
        for (size_t i = 0; i < quest->wanted.count; i++)
            TRY(ARRAY_PUSH(&errand->items, quest->wanted.items[i]));
    }
    return OK;
}

static bool has_item(const struct errand *errand, size_t position)
{
    return errand->has_answered && sherd_batch_status(errand->batch, position) == OK;
}

/* Of the sites that have it, the one that would be done first. NULL if none has. */
static struct errand *choose_giver(struct quest *quest, size_t position)
{
    struct errand *giver = NULL;
    uint64_t soonest_ns = UINT64_MAX;
    for (struct errand *each = quest->errands; each < quest->errands + quest->count; each++) {
        uint64_t bytes = (each->items.count + DEALT_AT_ONCE) * TYPICAL_BLOCK_BYTES;
        if (has_item(each, position) && way_cost_ns(each->path->way, bytes) < soonest_ns) {
            soonest_ns = way_cost_ns(each->path->way, bytes);
            giver = each;
        }
    }
    return giver;
}

/* Leaves each block with one errand. */
static status ask_and_deal(struct quest *quest)
{
    TRY(run_errands(quest, true));
    for (struct errand *each = quest->errands; each < quest->errands + quest->count; each++) {
        bool has_any = false;
        for (size_t i = 0; i < each->items.count; i++)
            has_any |= has_item(each, i);
        quest->asked |= bit_of(each->path);
        quest->answered |= each->has_answered && !has_any ? bit_of(each->path) : 0;
        each->items.count = 0;
    }
    struct errand *giver = NULL;
    for (size_t i = 0; i < quest->wanted.count; i++) {
        if (!giver || i % DEALT_AT_ONCE == 0 || !has_item(giver, i))
            giver = choose_giver(quest, i);
        if (giver)
            TRY(ARRAY_PUSH(&giver->items, quest->wanted.items[i]));
    }
    return OK;
}

static status take_blocks(struct quest *quest, struct errand *errand)
{
    sherd_batch *lender = errand->batch;
    if (errand->items.count == quest->wanted.count)
        quest->answered |= bit_of(errand->path);
    errand->batch = NULL;
    TRY(transfer_keep(quest->batch, lender));
    for (size_t i = 0; i < errand->items.count; i++)
        if (sherd_batch_status(lender, i) == OK)
            transfer_lend(quest->batch, errand->items.items[i], lender, i);
    return OK;
}

/* All fetch at once only if the spare replies take less time than asking first would. */
static status run_wave(struct quest *quest, uint64_t bytes)
{
    TRY(begin_wave(quest, bytes));
    struct way way = quest->paths.items[0].way;
    if (quest->count > 1 && way_cost_ns(way, (quest->count - 1) * bytes) > 2 * way.round_trip_ns)
        TRY(ask_and_deal(quest));
    TRY(run_errands(quest, false));
    for (size_t i = 0; i < quest->count; i++)
        TRY(quest->errands[i].has_answered ? take_blocks(quest, &quest->errands[i]) : OK);
    return list_wanted(quest);
}

/* Each wave asks a site for the first time, hears its last word, or finds a way that fails. */
static status search(struct quest *quest, int64_t shunned_since_ns)
{
    while (quest->wanted.count) {
        struct path_query query = {quest->wanted.count * TYPICAL_BLOCK_BYTES, shunned_since_ns,
                                   quest->answered};
        TRY(atlas_find_paths(quest->reader->atlas, query, &quest->paths));
        if (quest->paths.count == 0)
            break;
        TRY(run_wave(quest, query.bytes));
    }
    return OK;
}

static status pursue(struct quest *quest)
{
    int64_t began_ns = env_now_ns(transfer_env(quest->reader->home));
    TRY(list_wanted(quest));
    for (size_t i = 0; i < COUNT_OF(shunned_ns); i++) {
        status code = search(quest, began_ns - shunned_ns[i]);
        /* The list of sites may be among what is lost, and the rest is still to be restored. */
        TRY(code == ERR_CORRUPT || code == ERR_MISSING ? OK : code);
    }
    for (size_t i = 0; i < quest->wanted.count; i++)
        if (sherd_batch_status(quest->batch, quest->wanted.items[i]) == ERR_MISSING)
            return atlas_check_answered(quest->reader->atlas, quest->answered);
    return OK;
}

static status fetch(struct fallback *fallback, sherd_batch *batch)
{
    struct quest *quest = calloc(1, sizeof *quest);
    if (!quest)
        return error_memory();
    quest->reader = CONTAINER_OF(fallback, struct far_reader, fallback);
    quest->batch = batch;
    status code = pursue(quest);
    for (size_t i = 0; i < GRAPH_NODES; i++) {
        sherd_batch_free(quest->errands[i].batch);
        free(quest->errands[i].items.items);
    }
    free(quest->wanted.items);
    free(quest);
    return code;
}

status far_reader_attach(sherd_store *home, struct passphrase_source passphrase,
                         struct far_reader **out)
{
    struct far_reader *reader = calloc(1, sizeof *reader);
    if (!reader)
        return error_memory();
    *reader = (struct far_reader){{fetch}, .home = home};
    status code = atlas_new(home, passphrase, &reader->atlas);
    if (code == OK)
        code = pool_new(transfer_env(home), ERRANDS_AT_ONCE, &reader->pool);
    if (code != OK) {
        far_reader_detach(reader);
        return code;
    }
    /* A key with a prefix cannot use sites. */
    if (!*sherd_store_key_prefix(home))
        transfer_set_fallback(home, &reader->fallback);
    *out = reader;
    return OK;
}

void far_reader_detach(struct far_reader *reader)
{
    if (!reader)
        return;
    transfer_set_fallback(reader->home, NULL);
    pool_free(reader->pool);
    atlas_free(reader->atlas);
    free(reader);
}

struct atlas *far_reader_atlas(struct far_reader *reader)
{
    return reader->atlas;
}
