#include "storaged/chain/split.h"

#include "storaged/chain/writer_term.h"

struct split {
    struct chain *chain;
    const struct profile *profile;
};

static status split_in_draft(void *context, struct map *draft)
{
    const struct split *split = context;
    struct chain *chain = split->chain;
    const Pb__Supernode *supernode = map_find(draft, chain->prefix);
    if (!supernode || supernode->term != chain_term(chain) ||
        (!split->profile && map_placement(draft)->split_length <= chain->prefix.length))
        return error_new(ERR_RETRY, "the supernode has changed");
    return split->profile ? load_split(draft, chain->prefix, split->profile)
                          : map_split(draft, chain->prefix, map_placement(draft)->split_length);
}

/* The chain is first ended with a record that has no blocks. So the new supernodes have no tail to
 * recover, and one of them cannot keep a parent block while another cuts its child. */
static status rest_and_split(struct chain *chain, void *context)
{
    if (!chain->view->at_rest)
        TRY(chain_append_table(chain, RECORD_REST, (struct slice){0}));
    status code = coordinator_change(chain->server->coordinator, split_in_draft, context);
    chain_end_term(chain);
    return code;
}

status chain_split(struct chain *chain, const struct profile *profile)
{
    char text[PREFIX_TEXT_BYTES];
    TRY(chain_run_exclusive(chain, rest_and_split, &(struct split){chain, profile}));
    env_log(chain->server->env, LOG_INFO, "split supernode %s", prefix_format(chain->prefix, text));
    return OK;
}
