#include "storaged/chain/lookup_roots.h"

struct mark_search {
    struct lookup *lookup;
    struct root_marks *out;
};

/* A mark in a record that the chain has skipped was never acknowledged, so it has no effect. */
status lookup_marks_apply(struct lookup *lookup, uint64_t position, bool *apply)
{
    TRY(lookup_load_synchrun(lookup, position));
    *apply = view_counts(lookup->view, position) && !ranges_are_whole(&lookup->dead);
    return OK;
}

static status apply_mark(void *context, uint64_t position, const struct mark *mark, bool *stop)
{
    const struct mark_search *search = context;
    bool counts;
    *stop = false;
    TRY(lookup_marks_apply(search->lookup, position, &counts));
    search->out->is_deleted |= counts && mark->kind == MARK_DELETION;
    if (counts)
        search->out->until_seconds = MAX(search->out->until_seconds, mark->until_seconds);
    return OK;
}

status lookup_root_marks(struct lookup *lookup, struct slice key, struct root_marks *out)
{
    *out = (struct root_marks){0};
    return index_walk_marks(lookup->server->index, key, apply_mark,
                            &(struct mark_search){lookup, out});
}

/* Crashes can leave several contents under one key. One that is part of the chain outranks any that
 * the chain has skipped. */
static status choose_root(struct lookup *lookup, struct slice key, struct slice addresses,
                          enum root_state *state, struct address *chosen)
{
    static const int ranks[] = {[TAIL_CUT] = 0,
                                [TAIL_UNFINISHED] = 1,
                                [TAIL_ORPHAN] = 2,
                                [TAIL_IN_DOUBT] = 3,
                                [TAIL_KEPT] = 4};
    int best = 0;
    for (struct cursor in = cursor_over(addresses); in.left && !in.failed;) {
        struct address address;
        address_take(&in, &address);
        TRY(index_get_block(lookup->server->index, &address, &lookup->entry));
        for (size_t i = 0; i < lookup->entry.copies.count; i++) {
            const struct copy *copy = &lookup->entry.copies.items[i];
            enum tail_state tail_state =
                view_tail_state(lookup->view, copy->position, copy->redundancy);
            TRY(lookup_load_synchrun(lookup, copy->position));
            if (ranges_cover(&lookup->dead, copy->offset) ||
                view_has_given_up(lookup->view, copy->position))
                continue;
            bool decodes = true;
            if (tail_state == TAIL_ORPHAN)
                TRY(orphan_decodes(lookup->server, lookup->view, copy->position, copy->redundancy,
                                   &decodes));
            int rank = ranks[decodes ? tail_state : TAIL_UNFINISHED];
            if (rank > best) {
                best = rank;
                *chosen = address;
            }
        }
    }
    struct root_marks marks;
    TRY(lookup_root_marks(lookup, key, &marks));
    *state = marks.is_deleted                ? ROOT_DELETED
             : best > ranks[TAIL_UNFINISHED] ? ROOT_VISIBLE
             : best                          ? ROOT_HIDDEN
                                             : ROOT_NONE;
    return OK;
}

status lookup_check_exact(const struct lookup *lookup)
{
    char text[PREFIX_TEXT_BYTES];
    if (!view_may_miss_synchruns(lookup->view, lookup->server))
        return OK;
    return error_new(ERR_RETRY, "absent disks of supernode %s may hold roots that no other has",
                     prefix_format(lookup->chain->prefix, text));
}

struct root_search {
    struct lookup *lookup;
    struct slice key;
    enum root_state *state;
    struct address *address;
};

static status match_key(void *context, struct slice key, struct slice addresses, bool *stop)
{
    const struct root_search *search = context;
    *stop = true;
    if (slice_compare(key, search->key) != 0)
        return OK;
    return choose_root(search->lookup, key, addresses, search->state, search->address);
}

status lookup_root(struct lookup *lookup, struct slice key, enum root_state *state,
                   struct address *address)
{
    struct root_marks marks;
    TRY(lookup_root_marks(lookup, key, &marks));
    *state = marks.is_deleted ? ROOT_DELETED : ROOT_NONE;
    return index_walk_roots(lookup->server->index, key, key, match_key,
                            &(struct root_search){lookup, key, state, address});
}

/* A root is hidden because some disks lack it. But those may have come back with old contents, so
 * we must not say that it is missing while it may have been acknowledged. */
static status check_denial(struct lookup *lookup, struct slice addresses)
{
    const struct server_context *server = lookup->server;
    const struct view *view = lookup->view;
    bool is_possible = false;
    for (struct cursor in = cursor_over(addresses); in.left && !in.failed && !is_possible;) {
        struct address address;
        address_take(&in, &address);
        TRY(index_get_block(server->index, &address, &lookup->entry));
        for (size_t i = 0; i < lookup->entry.copies.count && !is_possible; i++) {
            const struct copy *copy = &lookup->entry.copies.items[i];
            if (!view_may_yet_show(view, copy->position, copy->redundancy))
                continue;
            TRY(lookup_load_synchrun(lookup, copy->position));
            if (!ranges_cover(&lookup->dead, copy->offset))
                TRY(orphan_may_be_acknowledged(server, view, copy->position, copy->redundancy,
                                               &is_possible));
        }
    }
    char text[PREFIX_TEXT_BYTES];
    return is_possible
               ? error_new(server->has_peers ? ERR_UNAVAILABLE : ERR_RETRY,
                           "absent disks of supernode %s must say whether this root was written",
                           prefix_format(view->prefix, text))
               : OK;
}

struct root_listing {
    struct lookup lookup;
    const struct root_query *query;
    struct root_list *out;
    size_t left;
};

static status list_root(void *context, struct slice key, struct slice addresses, bool *stop)
{
    struct root_listing *listing = context;
    if (!prefix_covers(listing->lookup.chain->prefix, route_of_key(key)))
        return OK;
    enum root_state state;
    struct address address;
    TRY(choose_root(&listing->lookup, key, addresses, &state, &address));
    /* A listing just leaves a hidden root out, since a crash with one node absent leaves the same
     * evidence and must not stop it. */
    bool is_sought = listing->query->limit == 1 && slice_compare(key, listing->query->prefix) == 0;
    if (state != ROOT_VISIBLE)
        return is_sought && state != ROOT_DELETED ? check_denial(&listing->lookup, addresses) : OK;
    *stop = --listing->left == 0;
    return root_list_add(listing->out, key, &address);
}

/* If very few components answer, they may all be on one disk that has come back with old contents,
 * and would deny every newer root. Nothing of the default class could be read from them anyway. */
static status check_enough_are_heard(const struct lookup *lookup)
{
    const struct view *view = lookup->view;
    char text[PREFIX_TEXT_BYTES];
    if (!lookup->server->has_peers || !view->is_mostly_silent)
        return OK;
    return error_new(ERR_UNAVAILABLE,
                     "too few disks of supernode %s are there to say which roots it has",
                     prefix_format(view->prefix, text));
}

status chain_find_roots(struct transport *transport, struct prefix prefix,
                        const struct root_query *query, struct root_list *out)
{
    struct chain *chain;
    TRY(chain_of_call(transport, prefix, &chain));
    if (query->start.size > ROOT_MAX_KEY_BYTES || query->prefix.size > ROOT_MAX_KEY_BYTES ||
        query->limit == 0)
        return error_new(ERR_INVALID, "a search key may have at most %d bytes", ROOT_MAX_KEY_BYTES);
    struct root_listing listing = {.query = query, .out = out, .left = query->limit};
    status code = lookup_open(&listing.lookup, chain, false);
    if (code == OK)
        code = check_enough_are_heard(&listing.lookup);
    if (code == OK && query->exact)
        code = lookup_check_exact(&listing.lookup);
    if (code == OK)
        code = index_walk_roots(chain->server->index, query->start, query->prefix, list_root,
                                &listing);
    lookup_end(&listing.lookup);
    return code;
}
