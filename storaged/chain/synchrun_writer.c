#include "storaged/chain/synchrun_writer.h"

#include "format/block/head.h"
#include "format/block/seal.h"
#include "storaged/chain/full_disks.h"
#include "storaged/chain/lookup_roots.h"

#include <stdlib.h>
#include <string.h>
#include <utlist.h>

enum {
    SYNCHRUN_TARGET_BYTES = 8 << 20,
    SPARE_SYNCHRUNS = 2
};

struct write_request {
    struct write_request *next;
    const struct sealed_block *blocks;
    size_t count;
    size_t cost;
    uint64_t generation;
    bool again; /* no block is a duplicate */
    bool done;
    uint64_t stored_bytes;
    uint64_t position; /* of the synchrun that it went into; 0 if nothing was written */
    struct error error;
};

struct write_candidate {
    const struct sealed_block *block;
    struct write_request *request;
    size_t arrival;
};

struct write_group {
    struct write_request *requests;
    struct ARRAY_OF(struct write_candidate) candidates;
    struct ARRAY_OF(const struct sealed_block *) blocks;
    struct synchrun *synchrun;
};

static bool is_root(const struct write_request *request)
{
    return address_is_root(&request->blocks[0].address);
}

static int strongest_duplicate_first(const void *left, const void *right)
{
    const struct write_candidate *a = left, *b = right;
    int order = memcmp(&a->block->address, &b->block->address, sizeof(struct address));
    order = order ? order : ORDER(b->block->redundancy, a->block->redundancy);
    return order ? order : ORDER(a->block->is_delta, b->block->is_delta);
}

/* Arrival order keeps each stream's blocks together, as its reader will want them. */
static int by_class_then_arrival(const void *left, const void *right)
{
    const struct write_candidate *a = left, *b = right;
    int order = ORDER(a->block->redundancy, b->block->redundancy);
    return order ? order : ORDER(a->arrival, b->arrival);
}

static status check_key(struct lookup *lookup, const struct sealed_block *root)
{
    enum root_state state;
    struct address address;
    TRY(lookup_root(lookup, root->key, &state, &address));
    if (state == ROOT_NONE)
        return lookup_check_exact(lookup);
    if (state == ROOT_DELETED)
        return error_new(ERR_EXISTS, "a root with this key was deleted");
    if (address_equal(&address, &root->address))
        return OK;
    if (state == ROOT_HIDDEN)
        return error_new(ERR_RETRY, "an unfinished write of other contents has this key");
    return error_new(ERR_EXISTS, "a root with other contents has this key");
}

/* This is the job fence that synchrun_writer.h explains. */
static status check_job_fence(struct lookup *lookup, const struct write_request *request)
{
    Pb__MapGc state = coordinator_gc(lookup->server->coordinator);
    bool is_fenced = request->generation < state.least_generation;
    if (is_fenced)
        return error_new(ERR_FENCED, "the job's lease ran out during a collection");
    return lookup_for_job(lookup, request->generation);
}

/* A whole block is sent to replace a delta, which may have lost its base. */
static bool is_duplicate(const struct sealed_block *block, const struct presence *presence)
{
    return (block->is_delta ? presence->redundancy : presence->whole_redundancy) >=
           block->redundancy;
}

static status drop_duplicates(struct lookup *lookup, struct write_group *group,
                              struct write_request *request)
{
    size_t first = group->candidates.count;
    for (size_t i = 0; i < request->count; i++) {
        const struct sealed_block *block = &request->blocks[i];
        struct presence presence;
        bool has_copy = false;
        TRY(lookup_presence(lookup, &block->address, &presence));
        if (!request->again && is_duplicate(block, &presence))
            continue;
        /* The existing copy may be the base of another delta, and deltas must form no cycle. */
        if (!request->again && block->is_delta)
            TRY(lookup_has_copy(lookup, &has_copy));
        if (has_copy) {
            group->candidates.count = first;
            error_keep(&request->error,
                       error_new(ERR_EXISTS, "a block that has a copy must be written whole"));
            return OK;
        }
        struct write_candidate candidate = {block, request, group->candidates.count};
        TRY(ARRAY_PUSH(&group->candidates, candidate));
    }
    return OK;
}

static status find_new_blocks(struct lookup *lookup, struct write_group *group)
{
    group->candidates.count = 0;
    for (struct write_request *request = group->requests; request; request = request->next) {
        error_keep(&request->error, check_job_fence(lookup, request));
        if (request->error.code != OK)
            continue;
        if (is_root(request))
            TRY(check_key(lookup, &request->blocks[0]));
        TRY(drop_duplicates(lookup, group, request));
    }
    return OK;
}

static status arrange(struct write_group *group)
{
    struct write_candidate *items = group->candidates.items;
    array_sort(items, group->candidates.count, sizeof *items, strongest_duplicate_first);
    size_t kept = 0;
    for (size_t i = 0; i < group->candidates.count; i++)
        if (!kept || !address_equal(&items[i].block->address, &items[kept - 1].block->address))
            items[kept++] = items[i];
    group->candidates.count = kept;
    array_sort(items, kept, sizeof *items, by_class_then_arrival);

    group->blocks.count = 0;
    for (size_t i = 0; i < kept; i++)
        TRY(ARRAY_PUSH(&group->blocks, items[i].block));
    return OK;
}

/* Shares out what the disks have grown by. The first writer of a term also pays for the records
 * that begin and end it, and whoever comes first in a synchrun pays for its headers and padding. */
static void charge(struct chain *chain, const struct write_group *group)
{
    const struct record_header *header = &group->synchrun->header;
    uint64_t left = record_size(header) * header->width;
    if (chain->charged_term != position_term(header->id.position))
        left += UINT64_C(2) * RECORD_ALIGNMENT * header->width;
    chain->charged_term = position_term(header->id.position);
    for (size_t i = group->candidates.count; i--;) {
        const struct write_candidate *written = &group->candidates.items[i];
        uint64_t share = i ? MIN(left, synchrun_cost(written->block, header->width)) : left;
        written->request->stored_bytes += share;
        left -= share;
    }
}

static status write_group(struct chain *chain, void *context)
{
    struct write_group *group = context;
    struct lookup lookup;
    status code = lookup_begin(&lookup, chain, view_retain(chain->view));
    if (code == OK)
        code = find_new_blocks(&lookup, group);
    lookup_end(&lookup);
    TRY(code);
    TRY(arrange(group));
    if (group->blocks.count == 0)
        return OK;

    chain_begin_synchrun(chain, RECORD_BLOCKS, group->synchrun);
    group->synchrun->is_own = slice_starts_with(group->blocks.items[0]->key, RESERVED_KEY_PREFIX);
    if (!group->synchrun->is_own)
        TRY(intake_check_margin(chain->server, chain->term_map,
                                map_find(chain->term_map, chain->prefix),
                                group->blocks.items[0]->redundancy));
    TRY(synchrun_encode(group->synchrun, group->blocks.items, group->blocks.count));
    TRY(chain_append(chain, group->synchrun));
    for (struct write_request *request = group->requests; request; request = request->next)
        request->position = group->synchrun->header.id.position;
    charge(chain, group);
    return OK;
}

static status write_requests(struct chain *chain, struct write_request *requests)
{
    struct object_cache *spares = &chain->set->spare_synchruns;
    struct write_group group = {.requests = requests, .synchrun = object_cache_take(spares)};
    if (!group.synchrun && !(group.synchrun = calloc(1, sizeof *group.synchrun)))
        return error_memory();
    status code = chain_in_term(chain, write_group, &group);
    bool oversized = group.synchrun->records.capacity > 2 * (size_t)SYNCHRUN_TARGET_BYTES;
    struct synchrun *surplus =
        object_cache_give(spares, group.synchrun, oversized ? 0 : SPARE_SYNCHRUNS);
    if (surplus)
        synchrun_free(surplus);
    free(surplus);
    free(group.candidates.items);
    free(group.blocks.items);
    return code;
}

/* A root has a synchrun to itself, so that it decodes or is cut as a whole, after its children. So
 * do new copies of old blocks, or else the same block from a backup could be written in place of
 * one. */
static bool needs_own_synchrun(const struct write_request *request)
{
    return is_root(request) || request->again;
}

static struct write_request *take_requests(struct chain *chain)
{
    struct write_request *first = chain->waiting, *last = first;
    size_t cost = first->cost;
    while (!needs_own_synchrun(first) && last->next && !needs_own_synchrun(last->next) &&
           cost + last->next->cost <= SYNCHRUN_TARGET_BYTES) {
        last = last->next;
        cost += last->cost;
    }
    chain->waiting = last->next;
    last->next = NULL;
    return first;
}

/* Called and returns with the chain's monitor held. */
static void write_next_group(struct chain *chain)
{
    struct write_request *requests = take_requests(chain);
    chain->busy = true;
    monitor_unlock(chain->monitor);
    status code = write_requests(chain, requests);
    monitor_lock(chain->monitor);
    chain->busy = false;
    for (; requests; requests = requests->next) {
        error_keep(&requests->error, code);
        requests->done = true;
    }
    monitor_wake_all(chain->monitor);
}

static status check_block(const struct chain *chain, const struct sealed_block *block, size_t count,
                          unsigned width)
{
    bool root = address_is_root(&block->address);
    struct copy copy = {.size = (uint32_t)MIN(block->sealed.size, UINT32_MAX),
                        .redundancy = block->redundancy};
    if (!address_size(&block->address) || !copy_is_valid(&copy, width) ||
        root != (block->key.size > 0) || block->key.size > ROOT_MAX_KEY_BYTES ||
        (root && count > 1) ||
        (block->is_delta && !base_is_valid(&block->address, block->pointers)))
        return error_new(ERR_INVALID, "a block to write is malformed");
    if (!prefix_covers(chain->prefix,
                       root ? route_of_key(block->key) : route_of_address(&block->address)))
        return error_new(ERR_INVALID, "a block was sent to the wrong supernode");
    return pointers_check(block->pointers);
}

static status submit(struct chain *chain, struct write_request *request)
{
    SCOPED_MAP *map = coordinator_map(chain->server->coordinator);
    unsigned width = map_width(map);
    for (size_t i = 0; i < request->count; i++) {
        TRY(check_block(chain, &request->blocks[i], request->count, width));
        request->cost += synchrun_cost(&request->blocks[i], width);
    }
    if (request->count == 0)
        return OK;

    monitor_lock(chain->monitor);
    LL_APPEND(chain->waiting, request);
    while (!request->done) {
        if (chain->busy)
            monitor_wait(chain->monitor);
        else
            write_next_group(chain);
    }
    monitor_unlock(chain->monitor);
    return error_raise(&request->error);
}

status chain_write(struct chain *chain, uint64_t generation, const struct sealed_block *blocks,
                   size_t count, uint64_t *stored_bytes)
{
    struct write_request request = {.blocks = blocks, .count = count, .generation = generation};
    status code = submit(chain, &request);
    *stored_bytes = request.stored_bytes;
    return code;
}

status chain_write_again(struct chain *chain, uint64_t generation,
                         const struct sealed_block *blocks, size_t count, uint64_t *position)
{
    struct write_request request = {
        .blocks = blocks, .count = count, .generation = generation, .again = true};
    status code = submit(chain, &request);
    *position = request.position;
    return code;
}

status chain_mark_at_rest(struct chain *chain)
{
    status code = OK;
    chain_set_busy(chain);
    if (chain->term_map && !chain->view->at_rest)
        code = chain_append_table(chain, RECORD_REST, (struct slice){0});
    chain_set_idle(chain);
    return code;
}
