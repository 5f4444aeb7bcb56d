/* Giving up the synchruns that every disk has lost, on an operator's order. Until then nothing is
 * collected, since their tables may point to blocks that nothing else does. */
#include "storaged/gc/deletion.h"

#include <stdlib.h>

struct losses {
    struct sitting *sitting;
    uint64_t last; /* synchrun of the chain proper that was visited */
    struct buffer head;
    struct positions found;
};

static status check_none_away(const struct sitting *sitting)
{
    return view_components_away(sitting->lookup.view, sitting->map, sitting->around->coordinator)
               ? error_new(ERR_REFUSED, "a disk that is away may have what is missing; bring it "
                                        "back, or remove it with `sherd disk remove --force`")
               : OK;
}

/* An empty record then stands for the whole stretch, and a rebuild brings it to every disk. */
static status enter_stub(struct losses *losses, uint64_t position)
{
    const struct sitting *sitting = losses->sitting;
    struct record_header header;
    buffer_clear(&losses->head);
    TRY(stub_put(&losses->head, sitting->map,
                 (struct record_id){sitting->chain->prefix, position, 0}, losses->last));
    TRY(record_take_header(buffer_slice(&losses->head), &header));
    return index_add_table(sitting->around->index, &header, (struct slice){losses->head.data, 0});
}

static status examine(void *context, const struct summary *summary, bool *stop)
{
    struct losses *losses = context;
    struct lookup *lookup = &losses->sitting->lookup;
    struct record_header header;
    struct slice table;
    *stop = summary->position >= lookup->view->newest;
    if (!view_counts(lookup->view, summary->position))
        return OK;
    if (summary->previous > losses->last) {
        TRY(check_none_away(losses->sitting));
        TRY(enter_stub(losses, summary->previous));
        TRY(ARRAY_PUSH(&losses->found, summary->previous));
    }
    losses->last = summary->position;
    TRY(lookup_turn_to(lookup, summary->position));
    if (ranges_are_whole(&lookup->dead))
        return OK;
    status code = lookup_has_lost_table(lookup)
                      ? ERR_MISSING
                      : read_head(losses->sitting->around, lookup->view, summary->position,
                                  &losses->head, &header, &table);
    return code == ERR_MISSING ? ARRAY_PUSH(&losses->found, summary->position) : code;
}

status consult_accept_loss(struct sitting *sitting)
{
    struct losses losses = {.sitting = sitting};
    status code = index_walk(sitting->around->index, sitting->chain->prefix, 0, WALK_FORWARDS,
                             examine, &losses);
    if (code == OK && losses.found.count)
        code = check_none_away(sitting);
    for (size_t i = 0; code == OK && i < losses.found.count; i++)
        code = chain_bury_whole(sitting->chain, losses.found.items[i]);
    buffer_free(&losses.head);
    free(losses.found.items);
    return code;
}
