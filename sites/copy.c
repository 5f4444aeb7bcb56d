#include "sites/copy.h"

#include "snapshot/format/entry.h"
#include "snapshot/format/format.h"

#include <stdlib.h>

enum {
    ASKED_AT_ONCE = 1024,
    READ_AT_ONCE = 100,
    MAX_DEPTH = 2 * TREE_MAX_DEPTH
};

struct picks ARRAY_OF(struct transfer_item);

/* One list of addresses on the way down. */
struct level {
    const struct copy_options *options;
    unsigned depth;
    sherd_batch *asked, *read;
    struct address_list children, bases;
    struct picks leaves, deltas, parents;
};

static status copy_list(const struct copy_options *options, const struct address_list *list,
                        unsigned depth, bool wants_deltas);

/* A file that happens to begin like a folder's entries is merely stored more strongly. */
static unsigned class_of(const struct level *level, size_t index)
{
    size_t size;
    const uint8_t *data = sherd_batch_data(level->read, index, &size);
    bool describes =
        size >= 2 && data[1] >= 1 && data[1] <= FORMAT_VERSION &&
        (data[0] == FORMAT_PAGE || data[0] == FORMAT_ENTRIES || data[0] == FORMAT_INDEX);
    return describes ? sherd_store_metadata_redundancy(level->options->to, 0) : 0;
}

static status sort_item(struct level *level, size_t index)
{
    struct transfer_item pick = {index, class_of(level, index)};
    const sherd_address *base = transfer_base(level->read, index);
    size_t count;
    const sherd_address *pointers = sherd_batch_pointers(level->read, index, &count);
    if (sherd_batch_status(level->read, index) != OK)
        return level->options->heals
                   ? OK
                   : error_new(ERR_CORRUPT,
                               "a block is lost there, or is not what its address says");
    if (base)
        TRY(ARRAY_PUSH(&level->bases, *base));
    for (size_t i = 0; i < count; i++)
        TRY(ARRAY_PUSH(&level->children, pointers[i]));
    struct picks *kind = base ? &level->deltas : count ? &level->parents : &level->leaves;
    return ARRAY_PUSH(kind, pick);
}

static status put(const struct level *level, const struct picks *picks)
{
    status code = transfer_put(level->options->job, level->read, picks->items, picks->count);
    /* Every block but a delta was verified when it was read, so a refusal means that the delta is
     * damaged. */
    return code == ERR_INVALID ? ERR_CORRUPT : code;
}

static status put_whole(const struct level *level)
{
    struct address_list addresses = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < level->deltas.count; i++)
        code =
            ARRAY_PUSH(&addresses, *sherd_batch_address(level->read, level->deltas.items[i].index));
    if (code == OK)
        code = copy_list(level->options, &addresses, level->depth + 1, false);
    free(addresses.items);
    return code;
}

/* A base that is missing costs what the whole block would, and serves later deltas too. */
static status put_deltas(const struct level *level)
{
    const struct copy_options *options = level->options;
    status code = put(level, &level->deltas);
    if (code == ERR_MISSING &&
        (code = copy_list(options, &level->bases, level->depth + 1, false)) == OK &&
        (code = sherd_job_flush(options->job)) == OK)
        code = put(level, &level->deltas);
    return code == ERR_MISSING ? put_whole(level) : code;
}

/* A parent may be whole here though a child is lost everywhere. */
static status put_parents(const struct level *level)
{
    status code = put(level, &level->parents);
    for (size_t i = 0; code == ERR_MISSING && level->options->heals && i < level->parents.count;
         i++) {
        status alone = put(level, &(struct picks){&level->parents.items[i], 1, 1});
        if (alone != OK && alone != ERR_MISSING)
            return alone;
    }
    return code == ERR_MISSING && level->options->heals ? OK : code;
}

static status copy_read(struct level *level)
{
    const struct copy_options *options = level->options;
    level->children.count = level->bases.count = 0;
    level->leaves.count = level->deltas.count = level->parents.count = 0;
    TRY(sherd_read(options->from, level->read));
    for (size_t i = 0; i < sherd_batch_count(level->read); i++)
        TRY(sort_item(level, i));
    TRY(put(level, &level->leaves));
    TRY(put_deltas(level));
    if (options->pace)
        TRY(options->pace(options->context));
    TRY(copy_list(options, &level->children, level->depth + 1, true));
    TRY(put_parents(level));
    sherd_batch_clear(level->read);
    return OK;
}

/* Small files share a leaf, and snapshots share subtrees, so an address often comes again. */
static status ask(struct level *level, const struct address_list *list, size_t *next)
{
    sherd_batch_clear(level->asked);
    for (; *next < list->count && sherd_batch_count(level->asked) < ASKED_AT_ONCE; ++*next) {
        const sherd_address *address = &list->items[*next];
        if (!batch_find(level->asked, address, &(size_t){0}) &&
            !batch_find(level->read, address, &(size_t){0}))
            TRY(sherd_batch_add_address(level->asked, address));
    }
    /* While a store has lost anything, a parent that it has says nothing of the children. */
    return transfer_ask(level->options->job, level->asked,
                        level->options->heals || !sherd_job_may_reuse(level->options->job));
}

static status copy_level(struct level *level, const struct address_list *list)
{
    size_t most =
        level->options->most_blocks ? MIN(level->options->most_blocks, READ_AT_ONCE) : READ_AT_ONCE;
    for (size_t next = 0; next < list->count;) {
        TRY(ask(level, list, &next));
        for (size_t i = 0; i < sherd_batch_count(level->asked); i++) {
            if (sherd_batch_status(level->asked, i) != OK)
                TRY(sherd_batch_add_address(level->read, sherd_batch_address(level->asked, i)));
            if (sherd_batch_count(level->read) == most)
                TRY(copy_read(level));
        }
    }
    return sherd_batch_count(level->read) ? copy_read(level) : OK;
}

static status copy_list(const struct copy_options *options, const struct address_list *list,
                        unsigned depth, bool wants_deltas)
{
    if (list->count == 0)
        return OK;
    if (depth > MAX_DEPTH)
        return error_new(ERR_INVALID, "blocks are nested more than %d deep", MAX_DEPTH);
    struct level level = {options, depth, sherd_batch_new(), .read = sherd_batch_new()};
    status code = level.asked && level.read ? OK : error_memory();
    if (code == OK && !options->heals)
        transfer_read_as(level.read, (struct cross_site_read){.is_cross_site = true,
                                                              .wants_deltas = wants_deltas});
    if (code == OK)
        code = copy_level(&level, list);
    sherd_batch_free(level.asked);
    sherd_batch_free(level.read);
    free(level.children.items);
    free(level.bases.items);
    free(level.leaves.items);
    free(level.deltas.items);
    free(level.parents.items);
    return code;
}

status copy_dags(const struct copy_options *options, const struct address_list *tops)
{
    return copy_list(options, tops, 0, true);
}
