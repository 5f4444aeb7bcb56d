#include "storaged/maintenance/supernode_weight.h"

#include "storaged/chain/lookup.h"
#include "storaged/chain/split.h"

enum {
    STEP_BLOCKS = 16384,
    /* Hashed blocks lie evenly, so the first of them stand for all. */
    SAMPLE_BLOCKS = 4096,
    /* A server rests this many times as long as it has weighed. */
    REST_FACTOR = 50
};

static const int64_t least_rest_ns = 2 * SECOND_NS;

/* One pass over some blocks of one kind. */
struct weighing_pass {
    struct lookup lookup;
    struct profile *profile; /* NULL for hashed blocks */
    uint64_t heaviest_bytes; /* of a block in the profile */
    size_t blocks_left;
    uint64_t bytes;
    struct address next; /* zeros once the supernode's last block is in */
};

static status add_block(void *context, const struct address *address,
                        const struct index_entry *entry, bool *stop)
{
    struct weighing_pass *pass = context;
    unsigned width = pass->lookup.view->width;
    uint64_t route = route_of_address(address), bytes = 0;
    if ((*stop = !prefix_covers(pass->lookup.chain->prefix, route)))
        return OK;
    if ((*stop = pass->blocks_left-- == 0)) {
        pass->next = *address;
        return OK;
    }
    for (size_t i = 0; i < entry->copies.count; i++) {
        const struct copy *copy = &entry->copies.items[i];
        TRY(lookup_load_synchrun(&pass->lookup, copy->position));
        if (!ranges_cover(&pass->lookup.dead, copy->offset))
            bytes +=
                (slot_size(copy, width) + address_size(address) + entry->pointers.size) * width;
    }
    if (bytes && pass->profile) {
        bytes = MIN(bytes, pass->heaviest_bytes);
        profile_add(pass->profile, route, bytes);
    }
    pass->bytes += bytes;
    return OK;
}

static status make_pass(struct chain *chain, const struct address *from, struct weighing_pass *pass)
{
    status code = lookup_open(&pass->lookup, chain, false);
    if (code == OK)
        code = index_walk_blocks(chain->server->index, from, add_block, pass);
    lookup_end(&pass->lookup);
    return code;
}

static struct address first_address(const struct chain *chain, unsigned kind)
{
    struct address first = {{(uint8_t)kind}};
    store_u64(first.bytes + 1, chain->prefix.bits);
    return first;
}

static status guess_hashed_bytes(struct chain *chain, const struct map *map, uint64_t *bytes)
{
    struct weighing_pass pass = {.blocks_left = SAMPLE_BLOCKS};
    struct address first = first_address(chain, map_settings(map)->hash);
    TRY(make_pass(chain, &first, &pass));
    *bytes = pass.bytes;
    if (address_size(&pass.next)) {
        double seen = (double)(route_of_address(&pass.next) - chain->prefix.bits) + 1;
        double all = (double)(prefix_last(chain->prefix) - chain->prefix.bits) + 1;
        *bytes = (uint64_t)MIN((double)pass.bytes * all / seen, 0x1p52);
    }
    return OK;
}

static status note_in_draft(void *context, struct map *draft)
{
    const struct maintained_chain *maintained = context;
    const struct chain *chain = maintained->chain;
    Pb__Supernode *supernode = map_find(draft, chain->prefix);
    if (!supernode)
        return chain_is_gone(chain->server);
    load_note(supernode, maintained->weighing.weight);
    return OK;
}

/* A split is no help to data in danger, and makes rebuilding it more costly. */
static bool splits_now(const struct chain *chain, const struct load *load,
                       const Pb__Supernode *supernode)
{
    if (!load_must_split(load, supernode))
        return false;
    for (size_t c = 0; c < supernode->n_components; c++) {
        for (size_t i = 0; i < supernode->components[c]->n_stays; i++) {
            const Pb__Stay *stay = supernode->components[c]->stays[i];
            if (!stay->is_witness_only &&
                !coordinator_disk_is_up(chain->server->coordinator, stay->disk))
                return false;
        }
    }
    return true;
}

static status split_if_heavy(struct chain *chain, const struct profile *profile)
{
    SCOPED_MAP *map = coordinator_map(chain->server->coordinator);
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    struct load load = load_of(map);
    bool splits = supernode && splits_now(chain, &load, supernode);
    return splits ? chain_split(chain, profile) : OK;
}

static status note_if_drifted(struct maintained_chain *maintained, const struct map *map,
                              const struct load *load)
{
    const struct chain *chain = maintained->chain;
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    if (!supernode || !load_has_drifted(map, load, supernode, maintained->weighing.weight))
        return OK;
    return coordinator_change(chain->server->coordinator, note_in_draft, maintained);
}

static status go_on(struct weigher *weigher, const struct map *map, const struct load *load)
{
    struct maintained_chain *maintained = weigher->current;
    struct chain *chain = maintained->chain;
    const struct env *env = chain->server->env;
    int64_t began_ns = env_now_ns(env);
    struct weighing_pass pass = {.profile = &weigher->profile,
                                 .heaviest_bytes = load_heaviest_block(map),
                                 .blocks_left = STEP_BLOCKS};
    TRY(make_pass(chain, &weigher->next, &pass));
    weigher->next = pass.next;
    struct supernode_weight weight = {.routed_bytes = weigher->profile.bytes};
    if (!address_size(&weigher->next))
        TRY(guess_hashed_bytes(chain, map, &weight.hashed_bytes));
    weigher->spent_ns += env_now_ns(env) - began_ns;
    if (address_size(&weigher->next))
        return OK;

    weigher->rested_ns = env_now_ns(env) + REST_FACTOR * weigher->spent_ns;
    maintained->weighing =
        (struct last_weighing){true, weigher->position, weight, env_now_ns(env) + least_rest_ns};
    weigher->current = NULL;
    TRY(note_if_drifted(maintained, map, load));
    return split_if_heavy(chain, &weigher->profile);
}

/* Begins to weigh the chain if that is due. Sets `acted` if there was anything to do. */
static status consider(struct weigher *weigher, struct maintained_chain *maintained,
                       const struct map *map, const struct load *load, bool *acted)
{
    struct chain *chain = maintained->chain;
    const struct last_weighing *last = &maintained->weighing;
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    bool has_rested = !last->again_ns ||
                      env_now_ns(chain->server->env) >= MAX(last->again_ns, weigher->rested_ns);
    if (!supernode || (!last->is_done && !has_rested))
        return OK;
    uint64_t position;
    TRY(chain_catch_up(chain, false, &position));
    if (!last->is_done || (has_rested && position != last->position) ||
        splits_now(chain, load, supernode)) {
        *weigher =
            (struct weigher){weigher->turn, weigher->rested_ns, maintained, position,
                             .next = first_address(chain, map_settings(map)->hash | KIND_ROUTED)};
        *acted = true;
        return OK;
    }
    /* Another supernode may have been the first to hold routed blocks. */
    *acted = !supernode->is_weighed && load_has_drifted(map, load, supernode, last->weight);
    return *acted ? note_if_drifted(maintained, map, load) : OK;
}

/* Says whether all went well. If not, the chain is left alone for a while. */
static bool check(struct weigher *weigher, struct maintained_chain *maintained, status code)
{
    const struct env *env = maintained->chain->server->env;
    if (code == OK)
        return true;
    env_log(env, LOG_INFO, "cannot weigh or split a supernode: %s", error_message());
    maintained->weighing = (struct last_weighing){.again_ns = env_now_ns(env) + least_rest_ns};
    weigher->current = NULL;
    return false;
}

static bool step(struct weigher *weigher, const struct maintained_chains *chains,
                 const struct map *map)
{
    struct load load = load_of(map);
    bool is_needed = load.routed_bytes > 0;
    if (!is_needed &&
        index_has_blocks(chains->items[0]->chain->server->index,
                         (uint8_t)(map_settings(map)->hash | KIND_ROUTED), &is_needed) != OK)
        return false;
    for (size_t i = 0; is_needed && !weigher->current && i < chains->count; i++) {
        struct maintained_chain *maintained = chains->items[weigher->turn++ % chains->count];
        bool acted = false;
        if (check(weigher, maintained, consider(weigher, maintained, map, &load, &acted)) &&
            acted && !weigher->current)
            return true;
    }
    struct maintained_chain *maintained = weigher->current;
    if (maintained)
        (void)check(weigher, maintained, go_on(weigher, map, &load));
    return maintained != NULL;
}

bool weigher_step(struct weigher *weigher, const struct maintained_chains *chains, bool afresh)
{
    bool is_ours = false;
    for (size_t i = 0; i < chains->count; i++) {
        is_ours |= chains->items[i] == weigher->current;
        if (afresh)
            chains->items[i]->weighing.again_ns = 0;
    }
    if (!is_ours)
        weigher->current = NULL;
    if (chains->count == 0)
        return false;
    SCOPED_MAP *map = coordinator_map(chains->items[0]->chain->server->coordinator);
    return step(weigher, chains, map);
}
