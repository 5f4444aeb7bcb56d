#include "storaged/repair/rebuild.h"

#include "cluster/fetch/synchrun_image.h"
#include "storaged/chain/lookup.h"
#include "storaged/chain/placement_check.h"

#include <stdlib.h>

enum {
    MAX_WORKERS = 4
};

struct rebuild_batch {
    struct chain *chain;
    const struct server_context *server;
    const struct rebuild_items *todo;
    struct rebuild_run *totals;
    struct map *map;
    const Pb__Supernode *supernode;
    struct view *view;
    uint32_t due;
    uint64_t containers[MAX_WIDTH];
    atomic_uint_least64_t sizes[MAX_WIDTH];
    atomic_size_t next;
    atomic_uint_least64_t repaired_bytes, repaired_fragments;
    atomic_bool failed, left_unrepaired, changed_chain;
};

struct worker {
    struct rebuild_batch *batch;
    struct lookup lookup;
    struct image image;
    struct buffer bytes, filtered;
    struct damages damages;
};

static uint32_t target_of(const struct rebuild_batch *batch, unsigned component)
{
    return batch->totals->host ? *batch->totals->host
                               : component_home(batch->supernode->components[component]);
}

static status stage(struct rebuild_batch *batch, unsigned component, struct slice record)
{
    struct transport *transport = batch->server->transport;
    return transport->disk->stage(transport, target_of(batch, component),
                                  batch->containers[component],
                                  atomic_fetch_add(&batch->sizes[component], record.size), record);
}

/* A synchrun whose blocks are all dead needs no source. */
static status stage_stubs(struct worker *worker, const struct rebuild_item *item,
                          uint32_t components)
{
    struct rebuild_batch *batch = worker->batch;
    for (unsigned c = 0; c < batch->view->width; c++) {
        if (!(components & bit(c)))
            continue;
        buffer_clear(&worker->bytes);
        TRY(stub_put(&worker->bytes, map_store_tag(batch->map),
                     (struct record_id){batch->chain->prefix, item->position, (uint8_t)c},
                     item->previous));
        TRY(stage(batch, c, buffer_slice(&worker->bytes)));
    }
    return OK;
}

/* Takes what it copies out of `lacking`. */
static status copy_from_trail(struct worker *worker, uint64_t position, uint32_t *lacking)
{
    struct rebuild_batch *batch = worker->batch;
    struct transport *transport = batch->server->transport;
    uint32_t disks[MAX_WIDTH];
    uint32_t held =
        view_holders(batch->view, batch->server->coordinator, position, disks) & *lacking;
    for (unsigned c = 0; c < batch->view->width; c++) {
        struct record_id id = {batch->chain->prefix, position, (uint8_t)c};
        struct record record;
        buffer_clear(&worker->bytes);
        buffer_clear(&worker->filtered);
        if (!(held & bit(c)) ||
            transport->disk->read_record(transport, disks[c], id, READ_WHOLE, &worker->bytes) !=
                OK ||
            !record_is_sound(buffer_slice(&worker->bytes), id, &record))
            continue;
        TRY(record_filter(&record, &(struct row_filter){id.prefix, &worker->lookup.dead, NULL},
                          &worker->filtered));
        TRY(stage(batch, c, buffer_slice(&worker->filtered)));
        *lacking &= ~bit(c);
    }
    return OK;
}

static status stage_from_image(struct worker *worker, uint32_t components)
{
    struct image *image = &worker->image;
    for (unsigned c = 0; c < image->width; c++) {
        struct record_header header = image->header;
        header.id.component = (uint8_t)c;
        if (components & bit(c)) {
            TRY(record_reshape(&image->records[c], &header, true));
            TRY(stage(worker->batch, c, buffer_slice(&image->records[c])));
        }
    }
    return OK;
}

static status repair_in_place(struct worker *worker, uint32_t components,
                              const uint32_t places[MAX_WIDTH])
{
    struct rebuild_batch *batch = worker->batch;
    struct transport *transport = batch->server->transport;
    for (unsigned c = 0; c < worker->image.width; c++) {
        struct append append = {buffer_slice(&worker->image.records[c]), batch->supernode->term,
                                true};
        if (components & bit(c)) {
            TRY(transport->disk->append(transport, places[c], &append));
            atomic_fetch_add(&batch->repaired_bytes, append.record.size);
        }
    }
    return OK;
}

static struct damage noted_of(const struct worker *worker, const struct copy *copy)
{
    const struct damages *noted = &worker->lookup.damages;
    struct copy metadata = copy_for_metadata(copy->position, worker->image.width);
    struct damage sum = {.copy = *copy};
    for (size_t i = 0; i < noted->count; i++) {
        if (noted->items[i].copy.offset == copy->offset ||
            noted->items[i].copy.offset == metadata.offset) {
            sum.components |= noted->items[i].components;
            sum.deceptive |= noted->items[i].deceptive;
        }
    }
    return sum;
}

/* Lists the fragments that are wrong on the components that have the record, and counts those that
 * are wrong or missing among `wanted`. */
static status list_damage(struct worker *worker, uint32_t wanted, uint64_t *count)
{
    const struct image *image = &worker->image;
    uint8_t *slots[MAX_WIDTH];
    struct row row;
    worker->damages.count = *count = 0;
    for (struct rows rows = image_rows(image); rows_next(&rows, &row);) {
        uint32_t sound = image_slots(image, &row, slots);
        struct damage damage = noted_of(worker, &row.copy);
        /* A disk that did not answer shows neither that there is damage nor that it was
         * repaired. */
        uint32_t excused = image->unanswered & ~damage.components;
        damage.components = worker->lookup.holders & ~sound & ~excused;
        *count += count_bits(wanted & ~sound);
        if (damage.components)
            TRY(ARRAY_PUSH(&worker->damages, damage));
    }
    return OK;
}

/* Replaces the notes of a synchrun by the damage that is left, unless that is what they say. */
static status note_damage(struct worker *worker, uint64_t position, uint32_t repaired)
{
    struct damages *damages = &worker->damages;
    const struct damages *noted = &worker->lookup.damages;
    size_t kept = 0;
    bool is_new = false;
    for (size_t i = 0; i < damages->count; i++) {
        struct damage damage = damages->items[i];
        if (!(damage.components &= ~repaired))
            continue;
        is_new |= kept >= noted->count || noted->items[kept].components != damage.components;
        damages->items[kept++] = damage;
    }
    if (!is_new && kept == noted->count)
        return OK;
    return index_note_damage(worker->batch->server->index, worker->batch->chain->prefix, position,
                             damages->items, kept);
}

static status give_up(struct worker *worker, uint64_t position, uint32_t lacking, uint32_t whole)
{
    struct rebuild_batch *batch = worker->batch;
    bool is_recorded_dead = false;
    batch->left_unrepaired = true;
    if (!worker->image.has_table)
        return OK;
    TRY(note_damage(worker, position, 0));
    TRY(chain_rebuild_partial(batch->chain, &worker->image, &is_recorded_dead));
    if (is_recorded_dead)
        batch->changed_chain = true;
    /* What is left of it moves as it is. */
    return stage_from_image(worker, lacking & whole);
}

static status load(struct worker *worker, uint64_t position)
{
    const struct server_context *server = worker->batch->server;
    /* The page cache may hide the damage that was noted. */
    worker->image.from_medium = worker->lookup.damages.count > 0;
    TRY(image_load(&worker->image, server->filters, server->transport, server->coordinator,
                   server->pool, worker->batch->supernode, position));
    return image_drop(&worker->image, &worker->lookup.dead);
}

static status rebuild(struct worker *worker, uint64_t position, uint32_t lacking, uint32_t doubted)
{
    struct rebuild_batch *batch = worker->batch;
    struct image *image = &worker->image;
    struct placement_check placement = {batch->view, batch->map, batch->supernode,
                                        batch->server->coordinator, NULL};
    uint32_t places[MAX_WIDTH],
        at_home = placement_check_find(&placement, position, places) & batch->due;
    uint32_t rebuilt;
    uint64_t wrong;
    bool decodes;
    TRY(load(worker, position));
    image_distrust(image, &worker->lookup.damages);
    uint32_t whole = image->present & image->sound_metadata;
    TRY(list_damage(worker, lacking | at_home, &wrong));
    TRY(image_rebuild(image, lacking | at_home, &decodes, &rebuilt));
    if (!decodes)
        return give_up(worker, position, lacking, whole);
    /* The image may have a record from the trail, while the one at home is damaged. */
    TRY(repair_in_place(worker, (rebuilt | doubted) & at_home, places));
    TRY(stage_from_image(worker, lacking));
    atomic_fetch_add(&batch->repaired_fragments, wrong);
    return note_damage(worker, position, batch->due);
}

static status fill(struct worker *worker, const struct rebuild_item *item)
{
    struct lookup *lookup = &worker->lookup;
    uint32_t lacking = item->lacking, doubted = 0;
    bool is_recorded_dead;
    TRY(lookup_load_synchrun(lookup, item->position));
    if (item->is_orphan) {
        TRY(load(worker, item->position));
        TRY(chain_rebuild_partial(worker->batch->chain, &worker->image, &is_recorded_dead));
        if (!lookup->damages.count)
            return OK;
    }
    for (size_t i = 0; i < lookup->damages.count; i++)
        doubted |= lookup->damages.items[i].components;
    if (ranges_are_whole(&lookup->dead)) {
        TRY(stage_stubs(worker, item, lacking | (doubted & worker->batch->due)));
        worker->damages.count = 0;
        return note_damage(worker, item->position, 0);
    }
    if (!doubted)
        TRY(copy_from_trail(worker, item->position, &lacking));
    return lacking || doubted ? rebuild(worker, item->position, lacking, doubted) : OK;
}

static status work(void *context, size_t index)
{
    struct rebuild_batch *batch = context;
    struct worker worker = {.batch = batch};
    status code = lookup_begin(&worker.lookup, batch->chain, view_retain(batch->view));
    for (bool first = index == 0; code == OK && !batch->failed; first = false) {
        if (!first && batch->totals->must_pause &&
            batch->totals->must_pause(batch->totals->context))
            break;
        size_t i = atomic_fetch_add(&batch->next, 1);
        if (i >= batch->todo->count)
            break;
        code = fill(&worker, &batch->todo->items[i]);
    }
    if (code != OK)
        batch->failed = true;
    lookup_end(&worker.lookup);
    image_free(&worker.image);
    buffer_free(&worker.bytes);
    buffer_free(&worker.filtered);
    free(worker.damages.items);
    return code;
}

static status install(void *context, size_t component)
{
    struct rebuild_batch *batch = context;
    struct transport *transport = batch->server->transport;
    uint32_t home = target_of(batch, (unsigned)component);
    if (!batch->sizes[component])
        return OK;
    TRY(transport->disk->install(transport, home, batch->containers[component],
                                 batch->failed ? 0 : batch->sizes[component]));
    return chain_survey_again(batch->chain, home);
}

static status run(struct rebuild_batch *batch)
{
    const struct server_context *server = batch->server;
    batch->supernode = map_find(batch->map, batch->chain->prefix);
    if (!batch->supernode || batch->supernode->term != chain_term(batch->chain))
        return error_new(ERR_RETRY, "the supernode has a new term");
    TRY(chain_view(batch->chain, true, &batch->view));
    unsigned width = batch->view->width;
    batch->due = components_due(server->coordinator, batch->supernode);
    for (unsigned c = 0; c < width; c++)
        batch->containers[c] = container_new_id(server->env);
    /* One more than the cores, so that they stay busy while a disk is read. */
    unsigned workers = MIN(env_cores(server->env) + 1, MAX_WORKERS);
    struct error outcome = {0};
    error_keep(&outcome, pool_for_each(server->pool, workers, workers, work, batch));
    error_keep(&outcome, pool_for_each(server->pool, width, width, install, batch));
    return error_raise(&outcome);
}

status chain_rebuild(struct chain *chain, const struct rebuild_items *todo,
                     struct rebuild_run *totals)
{
    const struct server_context *server = chain->server;
    struct rebuild_batch batch = {chain, server, todo, totals,
                                  .map = coordinator_map(server->coordinator)};
    status code = run(&batch);
    totals->items_done = MIN(batch.next, todo->count);
    totals->written_bytes = batch.repaired_bytes;
    for (unsigned c = 0; c < MAX_WIDTH; c++)
        totals->written_bytes += batch.sizes[c];
    totals->repaired_fragments = code == OK ? batch.repaired_fragments : 0;
    totals->left_unrepaired = batch.left_unrepaired;
    totals->changed_chain = batch.changed_chain;
    view_release(batch.view);
    map_release(batch.map);
    return code;
}
