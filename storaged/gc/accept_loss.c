/* On an operator's order, this gives up the synchruns that every disk has lost. Until then nothing
 * is collected, since their tables may point to blocks that nothing else does. */
#include "storaged/gc/gc_handlers.h"
#include "storaged/gc/replace_copies.h"

#include <stdlib.h>

struct losses {
    struct gc_context *gc;
    uint64_t last; /* the last synchrun visited that counts as written */
    struct buffer metadata;
    struct positions found;
};

static status check_none_away(const struct gc_context *gc)
{
    return view_components_away(gc->lookup.view, gc->map, gc->server->coordinator)
               ? error_new(ERR_REFUSED, "a disk that is away may have what is missing; bring it "
                                        "back, or remove it with 'sherd disk remove --force'")
               : OK;
}

/* An empty record then stands for the whole stretch, and a rebuild brings it to every disk. */
static status enter_stub(struct losses *losses, uint64_t position)
{
    const struct gc_context *gc = losses->gc;
    struct record_header header;
    buffer_clear(&losses->metadata);
    TRY(stub_put(&losses->metadata, map_store_tag(gc->map),
                 (struct record_id){gc->chain->prefix, position, 0}, losses->last));
    TRY(record_take_header(buffer_slice(&losses->metadata), &header));
    return index_add_table(gc->server->index, &header, (struct slice){losses->metadata.data, 0});
}

static status examine(void *context, const struct summary *summary, bool *stop)
{
    struct losses *losses = context;
    struct lookup *lookup = &losses->gc->lookup;
    struct record_header header;
    struct slice table;
    *stop = summary->position >= lookup->view->newest;
    if (!view_counts(lookup->view, summary->position))
        return OK;
    if (summary->previous > losses->last) {
        TRY(check_none_away(losses->gc));
        TRY(enter_stub(losses, summary->previous));
        TRY(ARRAY_PUSH(&losses->found, summary->previous));
    }
    losses->last = summary->position;
    TRY(lookup_load_synchrun(lookup, summary->position));
    if (ranges_are_whole(&lookup->dead))
        return OK;
    status code = lookup_has_lost_table(lookup)
                      ? ERR_MISSING
                      : read_metadata(losses->gc->server, lookup->view, summary->position,
                                      &losses->metadata, &header, &table);
    return code == ERR_MISSING ? ARRAY_PUSH(&losses->found, summary->position) : code;
}

status gc_accept_loss(struct gc_context *gc)
{
    struct losses losses = {.gc = gc};
    status code =
        index_walk(gc->server->index, gc->chain->prefix, 0, WALK_FORWARDS, examine, &losses);
    if (code == OK && losses.found.count)
        code = check_none_away(gc);
    for (size_t i = 0; code == OK && i < losses.found.count; i++)
        code = chain_record_synchrun_dead(gc->chain, losses.found.items[i]);
    buffer_free(&losses.metadata);
    free(losses.found.items);
    return code;
}
