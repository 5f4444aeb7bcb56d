#include "storaged/repair/recode.h"

#include "cluster/fetch/live_blocks.h"
#include "storaged/chain/lookup.h"
#include "storaged/gc/replace_copies.h"
#include "storaged/repair/rebuild_plan.h"

enum {
    LIVE_BLOCKS_BYTES = 8 << 20
};

static const int64_t retry_pause_ns = 60 * SECOND_NS;

struct recode_pass {
    struct recoding *recoding;
    struct lookup lookup;
    struct map *map;
    uint64_t max_bytes, done_bytes, reached;
    struct image image;
    struct live_blocks live_blocks;
};

bool recode_is_due(const struct map *map, const struct view *view, const struct summary *summary)
{
    return summary->classes & map_settings(map)->outgrown_classes &&
           view_counts(view, summary->position);
}

static uint64_t bytes_of(const struct recode_pass *pass, const struct summary *summary)
{
    return (uint64_t)summary->record_size * pass->lookup.view->width;
}

static status find_due(struct recode_pass *pass, const struct summary *summary, bool *is_due)
{
    if ((*is_due = recode_is_due(pass->map, pass->lookup.view, summary))) {
        TRY(lookup_load_synchrun(&pass->lookup, summary->position));
        *is_due = !ranges_are_whole(&pass->lookup.dead);
    }
    return OK;
}

static status walk(struct recode_pass *pass, struct chain *chain, uint64_t after,
                   summary_visit visit)
{
    struct view *view;
    TRY(chain_view(chain, false, &view));
    status code = lookup_begin(&pass->lookup, chain, view);
    /* The blocks are written as a job that opens now would write them. */
    lookup_as_of(&pass->lookup, pass->map, map_gc(pass->map)->generation);
    pass->reached = MAX(after, view->newest);
    if (code == OK && after < view->newest)
        code =
            index_walk(chain->server->index, chain->prefix, after + 1, WALK_FORWARDS, visit, pass);
    lookup_end(&pass->lookup);
    return code;
}

static status add_up(void *context, const struct summary *summary, bool *stop)
{
    struct recode_pass *pass = context;
    bool is_due;
    *stop = summary->position >= pass->lookup.view->newest;
    TRY(find_due(pass, summary, &is_due));
    pass->done_bytes += is_due ? bytes_of(pass, summary) : 0;
    return OK;
}

/* New copies on stand-ins might survive less than the old ones do. */
static bool has_own_homes(const struct map *map, struct chain *chain)
{
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    return supernode &&
           components_due(chain->server->coordinator, supernode) == low_bits(map_width(map));
}

status recode_prepare(struct recoding *recoding, struct chain *chain)
{
    const struct server_context *server = chain->server;
    struct recode_pass pass = {recoding, .map = coordinator_map(server->coordinator)};
    uint32_t classes =
        has_own_homes(pass.map, chain) ? map_settings(pass.map)->outgrown_classes : 0;
    bool has_paused =
        recoding->failure.code != OK || (recoding->has_skipped && !recoding->pending_bytes);
    if (classes != recoding->classes ||
        (has_paused && env_now_ns(server->env) >= recoding->again_ns))
        *recoding = (struct recoding){.classes = classes};
    status code = OK;
    if (classes && recoding->failure.code == OK &&
        (code = walk(&pass, chain, recoding->pending_until, add_up)) == OK) {
        recoding->pending_bytes += pass.done_bytes;
        recoding->pending_until = pass.reached;
    }
    map_release(pass.map);
    return code;
}

/* Its stronger blocks go along, so that the whole synchrun dies and is cheap to reclaim. */
static status gather(struct recode_pass *pass, uint64_t position)
{
    struct lookup *lookup = &pass->lookup;
    const struct server_context *server = lookup->server;
    struct row row;
    TRY(image_load(&pass->image, server->filters, server->transport, server->coordinator,
                   server->pool, map_find(pass->map, lookup->chain->prefix), position));
    image_distrust(&pass->image, &lookup->damages);
    bool has_skipped = !pass->image.has_table, has_live = false;
    for (struct rows rows = image_rows(&pass->image); rows_next(&rows, &row);) {
        uint8_t *sealed = NULL;
        if (ranges_cover(&lookup->dead, row.copy.offset))
            continue;
        has_live = true;
        if (!ranges_cover(&lookup->condemned, row.copy.offset))
            TRY(live_blocks_add(&pass->live_blocks, &pass->image, &row, &sealed));
        has_skipped |= !sealed;
        if (sealed && map_settings(pass->map)->outgrown_classes & bit(row.copy.redundancy))
            pass->live_blocks.blocks.items[pass->live_blocks.blocks.count - 1].redundancy =
                (uint8_t)map_settings(pass->map)->redundancy;
    }
    pass->recoding->has_skipped |= has_skipped;
    return has_live || has_skipped ? OK : chain_record_synchrun_dead(lookup->chain, position);
}

static status take_synchrun(void *context, const struct summary *summary, bool *stop)
{
    struct recode_pass *pass = context;
    bool is_due;
    if ((*stop = summary->position > pass->recoding->pending_until))
        return OK;
    TRY(find_due(pass, summary, &is_due));
    if (!is_due)
        return OK;
    TRY(gather(pass, summary->position));
    pass->done_bytes += bytes_of(pass, summary);
    if ((*stop =
             pass->live_blocks.bytes >= LIVE_BLOCKS_BYTES || pass->done_bytes >= pass->max_bytes))
        pass->reached = summary->position;
    return OK;
}

status recode_step(struct recoding *recoding, struct chain *chain, uint64_t max_bytes,
                   uint64_t *done_bytes)
{
    const struct server_context *server = chain->server;
    struct recode_pass pass = {recoding, .map = coordinator_map(server->coordinator),
                               .max_bytes = max_bytes};
    status code = map_find(pass.map, chain->prefix)
                      ? walk(&pass, chain, recoding->cursor, take_synchrun)
                      : chain_is_gone(server);
    if (code == OK)
        code = live_blocks_deliver(&pass.live_blocks, server->own_transport, chain->prefix,
                                   map_gc(pass.map)->generation);
    if (code == OK) {
        recoding->cursor = MIN(pass.reached, recoding->pending_until);
        recoding->pending_bytes =
            recoding->cursor == recoding->pending_until
                ? 0
                : MAX(recoding->pending_bytes, pass.done_bytes + 1) - pass.done_bytes;
        *done_bytes += pass.done_bytes;
    } else if (code != ERR_RETRY && code != ERR_FENCED && code != ERR_UNAVAILABLE) {
        error_keep(&recoding->failure, error_wrap(code, "cannot recode"));
        recoding->pending_bytes = 0;
    }
    recoding->again_ns = env_now_ns(server->env) + retry_pause_ns;
    live_blocks_free(&pass.live_blocks);
    image_free(&pass.image);
    map_release(pass.map);
    return code == ERR_FENCED ? ERR_RETRY : code;
}
