#include "proxyd/admin/reseal.h"

#include "cluster/fetch/live_blocks.h"
#include "proxyd/admin/disks.h"
#include "proxyd/admin/rebuild.h"
#include "proxyd/read/roots.h"
#include "proxyd/send_gc_calls.h"

#include <stdlib.h>

enum {
    STEP_SYNCHRUNS = 8,
    MAX_STALLS = 1200,
    /* Old copies are compacted away as we go, so that a store needs little room for this. */
    MAX_DEAD_BYTES = 1 << 30
};

static const int64_t stall_pause_ns = 50 * MILLISECOND_NS;

struct reseal_step {
    struct proxy *proxy;
    Pb__ResealProgress *progress;
    const struct map *map;
    const Pb__Supernode *supernode;
    struct keyring_sealer sealer;
    struct positions positions;
    bool met_old;
    /* Of the synchrun in hand. */
    struct image image;
    struct addresses addresses;
    struct locations locations;
    struct live_blocks live_blocks;
};

/* ---- One synchrun ---- */

static status locate_rows(struct reseal_step *step)
{
    struct transport *transport = step->proxy->transport;
    struct row row;
    step->addresses.count = step->locations.list.count = 0;
    buffer_clear(&step->locations.pointers);
    for (struct rows rows = image_rows(&step->image); rows_next(&rows, &row);)
        TRY(ARRAY_PUSH(&step->addresses, row.address));
    return step->addresses.count
               ? transport->chain->locate(transport, supernode_prefix(step->supernode),
                                          step->addresses.items, step->addresses.count,
                                          &step->locations)
               : OK;
}

/* `next` walks the locations, which are in the order of the rows. */
static bool is_located(const struct locations *locations, size_t *next, uint32_t item,
                       const struct copy *copy)
{
    bool found = false;
    for (; *next < locations->list.count && locations->list.items[*next].item <= item; ++*next) {
        const struct location *each = &locations->list.items[*next];
        found |= each->item == item && each->copy.position == copy->position &&
                 each->copy.offset == copy->offset;
    }
    return found;
}

/* Whether a root is visible to readers. Resealing one that is not would bring to light a root whose
 * write was never finished. */
static status root_is_shown(struct reseal_step *step, const struct row *row, bool *is_shown)
{
    struct address shown;
    status code = proxy_find_root(step->proxy, step->map, row->key, &shown);
    *is_shown = code == OK && address_equal(&shown, &row->address);
    return code == ERR_MISSING ? OK : code;
}

static status take_row(struct reseal_step *step, const struct row *row, uint64_t *unreadable)
{
    uint8_t *sealed;
    bool was_old = false;
    TRY(live_blocks_add(&step->live_blocks, &step->image, row, &sealed));
    status code = sealed ? keyring_sealer_reseal(&step->sealer, &row->address, sealed,
                                                 row->copy.size, &was_old)
                         : ERR_CORRUPT;
    if (sealed && !was_old)
        live_blocks_drop_last(&step->live_blocks);
    *unreadable += code == ERR_CORRUPT;
    step->met_old |= was_old;
    return code == ERR_CORRUPT ? OK : code;
}

/* An image still has the rows that are dead, and whose children may be gone. */
static status take_live_rows(struct reseal_step *step, uint64_t *unreadable)
{
    struct row row;
    size_t next = 0;
    uint32_t item = 0;
    TRY(locate_rows(step));
    for (struct rows rows = image_rows(&step->image); rows_next(&rows, &row); item++) {
        bool is_live = is_located(&step->locations, &next, item, &row.copy);
        /* It may have died because it was moved to the end of the chain. */
        step->met_old |= !is_live;
        if (is_live && row.key.size)
            TRY(root_is_shown(step, &row, &is_live));
        if (is_live)
            TRY(take_row(step, &row, unreadable));
    }
    return OK;
}

/* Each is delivered alone, as one write keeps only one of two copies of a block. */
static status reseal_synchrun(struct reseal_step *step, uint64_t position)
{
    struct proxy *proxy = step->proxy;
    Pb__ResealProgress *progress = step->progress;
    struct image *image = &step->image;
    TRY(image_load(image, proxy->filters, proxy->transport, proxy->coordinator, proxy->pool,
                   step->supernode, position));
    uint64_t unreadable = !image->has_table, written_bytes = 0;
    TRY(take_live_rows(step, &unreadable));
    if (unreadable && coordinator_membership(proxy->coordinator).in_flux)
        return error_new(ERR_UNAVAILABLE, "too many disks have just gone away");

    size_t blocks = step->live_blocks.blocks.count, bytes = step->live_blocks.bytes;
    for (size_t i = 0; i < blocks; i++)
        written_bytes += synchrun_cost(&step->live_blocks.blocks.items[i], image->width);
    TRY(live_blocks_deliver(&step->live_blocks, proxy->transport, supernode_prefix(step->supernode),
                            map_gc(step->map)->generation));
    progress->position = position;
    progress->resealed_blocks += blocks;
    progress->resealed_bytes += bytes;
    progress->unreadable_blocks += unreadable;
    progress->dead_bytes += written_bytes;
    progress->total_bytes += written_bytes;
    for (unsigned c = 0; c < image->width; c++)
        progress->done_bytes += image->records[c].size;
    return OK;
}

/* ---- The chains ---- */

/* A server may be in the middle of moving old blocks. It takes an order only between two steps of
 * such work, so we give one and look at the end of the chain again. */
static status end_chain(struct reseal_step *step)
{
    Pb__ResealProgress *progress = step->progress;
    Pb__MaintainReply backlog;
    if (!progress->has_waited) {
        status code = proxy_maintain(step->proxy, MAINTAIN_COMPACT, &backlog);
        /* What keeps a disk from being compacted is told by the purge. */
        progress->has_waited = code != ERR_UNAVAILABLE && code != ERR_RETRY;
        return progress->has_waited ? OK : code;
    }
    progress->has_waited = false;
    progress->position = 0;
    progress->route = prefix_last(supernode_prefix(step->supernode)) + 1;
    if (progress->route == 0) {
        progress->stage = RESEAL_PURGING;
        progress->total_bytes = progress->done_bytes = 0;
    }
    return OK;
}

static status reseal_next_synchruns(struct reseal_step *step)
{
    struct transport *transport = step->proxy->transport;
    Pb__ResealProgress *progress = step->progress;
    TRY(transport->chain->list_synchruns(transport, supernode_prefix(step->supernode),
                                         progress->position, STEP_SYNCHRUNS, &step->positions));
    for (size_t i = 0; i < step->positions.count; i++) {
        TRY(reseal_synchrun(step, step->positions.items[i]));
        progress->has_waited &= !step->met_old;
    }
    return step->met_old || step->positions.count == STEP_SYNCHRUNS ? OK : end_chain(step);
}

/* The map is read before the chain, since a block that is alive after that stays alive for the
 * map's generation. */
static status replace_some(struct proxy *proxy, const struct map *map, Pb__ResealProgress *progress)
{
    if (map_gc(map)->phase != PB__PHASE__PHASE_IDLE)
        return proxy_advance_gc(proxy, &progress->order_id);
    struct reseal_step step = {proxy, progress, map,
                               .supernode = map_supernode(map, map_route(map, progress->route))};
    status code = sealing_keys_begin(proxy->keys, &step.sealer);
    if (code == OK)
        code = reseal_next_synchruns(&step);
    keyring_sealer_end(&step.sealer);
    free(step.positions.items);
    image_free(&step.image);
    free(step.addresses.items);
    locations_free(&step.locations);
    live_blocks_free(&step.live_blocks);
    if (progress->dead_bytes >= (code == ERR_FULL ? 1 : MAX_DEAD_BYTES)) {
        progress->is_compacting = true;
        return OK;
    }
    return code;
}

/* ---- The disks ---- */

static status compact(struct proxy *proxy, enum maintenance_order order,
                      Pb__ResealProgress *progress, Pb__MaintainReply *backlog)
{
    status code = proxy_maintain(proxy, order, backlog);
    if (!backlog->busy && proxy_retry_after_repair(proxy, code, &progress->fresh_starts)) {
        code = proxy_maintain(proxy, MAINTAIN_COMPACT_RETRY, backlog);
        backlog->busy = true;
    }
    /* What holds one server up is told once the others have done what they can. */
    return backlog->busy ? OK : code;
}

static status make_room(struct proxy *proxy, Pb__ResealProgress *progress)
{
    Pb__MaintainReply backlog;
    TRY(compact(proxy, progress->dead_bytes ? MAINTAIN_COMPACT_RETRY : MAINTAIN_COMPACT, progress,
                &backlog));
    progress->dead_bytes = 0;
    progress->is_compacting = backlog.busy;
    return OK;
}

/* Counts the places that may still hold data of an old key. A server is not told which blocks have
 * died in a chain that has moved away from it. */
static void count_leftovers(struct proxy *proxy, const struct map *map,
                            Pb__ResealProgress *progress)
{
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        progress->absent_disks += !map_disk_is_removed(map, disk) &&
                                  !coordinator_disk_is_in_place(proxy->coordinator, disk);
    for (size_t i = 0; proxy->is_cluster && i < map_supernode_count(map); i++)
        for (size_t c = 0; c < map_width(map); c++)
            progress->moving_components +=
                component_needs_trail(map_supernode(map, i)->components[c]);
}

static status purge_some(struct proxy *proxy, const struct map *map, Pb__ResealProgress *progress)
{
    Pb__MaintainReply backlog;
    TRY(compact(proxy, MAINTAIN_PURGE, progress, &backlog));
    progress->total_bytes = MAX(progress->total_bytes, backlog.pending_bytes);
    progress->done_bytes = progress->total_bytes - backlog.pending_bytes;
    if (!backlog.busy) {
        count_leftovers(proxy, map, progress);
        progress->stage = RESEAL_DONE;
    }
    return OK;
}

/* ---- The steps ---- */

/* Starts the run, or starts it over because the passphrase has been changed again. */
static status begin(struct proxy *proxy, const struct map *map, uint32_t key,
                    Pb__ResealProgress *progress)
{
    uint64_t total_bytes = 0;
    /* Writes of the last term are then in the chains, or can no longer get there. */
    TRY(key ? proxy_await_writers(proxy) : OK);
    TRY(proxy_add_used_bytes(proxy, map, &total_bytes));
    *progress = (Pb__ResealProgress){progress->base,
                                     .stage = key ? RESEAL_REPLACING : RESEAL_DONE,
                                     .total_bytes = total_bytes,
                                     .resealed_blocks = progress->resealed_blocks,
                                     .resealed_bytes = progress->resealed_bytes,
                                     .key = key};
    /* An earlier run may have left some. */
    progress->dead_bytes = 1;
    return OK;
}

static status advance(struct proxy *proxy, const struct map *map, Pb__ResealProgress *progress)
{
    uint32_t key;
    TRY(sealing_keys_update(proxy->keys, &key));
    if (progress->stage == RESEAL_UNBEGUN || progress->key != key)
        return begin(proxy, map, key, progress);
    if (progress->is_compacting)
        return make_room(proxy, progress);
    if (progress->stage == RESEAL_REPLACING)
        return replace_some(proxy, map, progress);
    return progress->stage == RESEAL_PURGING ? purge_some(proxy, map, progress) : OK;
}

status proxy_reseal_step(struct proxy *proxy, Pb__ResealProgress *progress)
{
    proxy->coordinator->ops->refresh(proxy->coordinator);
    SCOPED_MAP *map = coordinator_map(proxy->coordinator);
    status code = advance(proxy, map, progress);
    /* Counting may take very long, so waiting for it is not a stall. */
    bool awaits_count = code == ERR_RETRY && map_gc(map)->is_counting && proxy->is_cluster;
    progress->stalls = code == OK ? 0 : progress->stalls + !awaits_count;
    if ((code == ERR_RETRY || code == ERR_FENCED) && progress->stalls < MAX_STALLS) {
        env_sleep_ns(proxy->env, stall_pause_ns);
        return OK;
    }
    return code;
}

status proxy_set_passphrase(struct proxy *proxy, struct slice passphrase)
{
    TRY(sealing_keys_change_passphrase(proxy->keys, passphrase));
    /* The new terms bring the map to every writer, which then takes no block of an old key. */
    if (proxy_await_writers(proxy) != OK)
        env_log(proxy->env, LOG_WARNING, "the passphrase is changed, but %s", error_message());

    SCOPED_MAP *map = coordinator_map(proxy->coordinator);
    size_t absent = 0;
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        absent += !coordinator_disk_is_up(proxy->coordinator, disk);
    if (absent)
        env_log(proxy->env, LOG_WARNING,
                "the old passphrase still opens the keys on %zu absent disk(s), until they return "
                "and the store is written to",
                absent);
    return OK;
}
