#include "proxyd/admin/scrub.h"

#include "cluster/fetch/synchrun_image.h"
#include "proxyd/admin/disks.h"
#include "proxyd/admin/rebuild.h"
#include "proxyd/read/block_presence.h"
#include "proxyd/read/health.h"
#include "proxyd/read/roots.h"
#include "proxyd/write/delta.h"

#include <stdlib.h>
#include <string.h>

enum {
    STEP_SYNCHRUNS = 32,
    MAX_WORKERS = 4,
    BASES_AT_ONCE = 64,
    BASES_BYTES = 4 << 20
};

struct scrub_step {
    struct proxy *proxy;
    const Pb__Supernode *supernode;
    struct positions positions;
    atomic_size_t next;
    atomic_uint_least64_t checked_bytes, damaged_fragments, damaged_tables, absent_children;
};

struct checker {
    struct scrub_step *step;
    struct image image;
    struct keyring_sealer sealer;
    struct codec *codec;
    struct buffer sealed, parity;
    struct ec_plan joining, coding;
    struct damages damages;
    struct addresses children;
    /* The bases of the synchrun's deltas. Those from `first_base` on have been read, as far as
     * there was room. */
    struct addresses bases;
    size_t first_base, next_base;
    struct found_blocks found;
    struct buffer payloads;
    const struct found_block *base; /* of the row in hand */
};

/* ERR_CORRUPT unless these fragments give the block of the row's address. */
static status verify(struct checker *checker, const struct row *row, uint32_t have,
                     uint8_t *const slots[])
{
    unsigned width = checker->image.width;
    if (count_bits(have) < width - row->copy.redundancy)
        return ERR_CORRUPT;
    if (!buffer_reserve(&checker->sealed, fragments_joined_size(&row->copy, width)))
        return error_memory();
    fragments_join(&checker->joining, &row->copy, width, have, slots, checker->sealed.data);

    struct packed packed;
    struct block block = {.pointers = row->pointers, .key = row->key};

    TRY(sealing_keys_open_block(checker->step->proxy->keys, &checker->sealer, &row->address,
                                checker->sealed.data, row->copy.size, &packed));
    (void)packed_take_receipt(&packed);
    if (!row->copy.is_delta)
        return codec_open(checker->codec, &packed, &block, &row->address);
    /* A base that is lost is counted where it lies, and one that is absent among the children. */
    if (checker->base->result != OK || checker->base->packed.encoding == ENCODING_PAIR)
        return OK;
    block.pointers = (struct slice){0};
    TRY(delta_apply(checker->codec, checker->base, packed.payload, &block.data));
    return hasher_verify(checker->codec->hasher, &block, &row->address);
}

/* Takes out of `sound` each fragment that differs from what the verified ones give. */
static status check_parity(struct checker *checker, const struct copy *copy, uint8_t *const slots[],
                           uint32_t *sound)
{
    unsigned width = checker->image.width;
    size_t size = fragment_size(copy, width);
    if (!buffer_reserve(&checker->parity, size * width))
        return error_memory();
    struct ec_plan *plan = &checker->coding;
    ec_prepare(plan, width, width - copy->redundancy, *sound, *sound);
    uint8_t *columns[MAX_WIDTH];
    for (unsigned c = 0; c < width; c++)
        columns[c] = plan->sources & bit(c) ? slots[c] : checker->parity.data + c * size;
    ec_apply(plan, size, columns);
    for (unsigned c = 0; c < width; c++)
        if (plan->targets & bit(c) && memcmp(columns[c], slots[c], size) != 0)
            *sound &= ~bit(c);
    return OK;
}

static status turn_to_next_base(struct checker *checker)
{
    struct found_blocks *found = &checker->found;
    size_t next = checker->next_base++, at = next - checker->first_base;
    if (at >= found->list.count || found->list.items[at].result == ERR_RETRY) {
        found_blocks_free(found);
        buffer_clear(&checker->payloads);
        found->payloads = &checker->payloads;
        checker->first_base = next;
        TRY(proxy_read(checker->step->proxy, checker->bases.items + next,
                       MIN(checker->bases.count - next, BASES_AT_ONCE), BASES_BYTES, found));
    }
    checker->base = &found->list.items[next - checker->first_base];
    return OK;
}

static status list_bases(struct checker *checker)
{
    checker->bases.count = checker->found.list.count = checker->first_base = checker->next_base = 0;
    struct row row;
    for (struct rows rows = image_rows(&checker->image); rows_next(&rows, &row);)
        if (row.copy.is_delta)
            TRY(addresses_take(row.pointers, &checker->bases));
    return OK;
}

static status check_row(struct checker *checker, const struct row *row)
{
    const struct image *image = &checker->image;
    uint8_t *slots[MAX_WIDTH];
    uint32_t sound = image_slots(image, row, slots), passing = sound;
    if (row->copy.is_delta)
        TRY(turn_to_next_base(checker));
    status code = verify(checker, row, sound, slots);
    bool enough = count_bits(sound) >= image->width - row->copy.redundancy;
    /* A fragment can be wrong and still pass its checksum. */
    for (unsigned c = 0; code == ERR_CORRUPT && enough && c < image->width; c++)
        if ((code = verify(checker, row, sound & ~bit(c), slots)) == OK)
            sound &= ~bit(c);
    if (code == OK)
        TRY(check_parity(checker, &row->copy, slots, &sound));
    else if (code != ERR_CORRUPT)
        return code;
    else if (enough)
        sound = 0;

    atomic_fetch_add(&checker->step->damaged_fragments, image->width - count_bits(sound));
    /* A record on a disk that is up, and that cannot be read, is damage too. */
    uint32_t damaged = (image->present | image->unreadable) & ~sound;
    if (damaged)
        TRY(ARRAY_PUSH(&checker->damages,
                       ((struct damage){row->copy, damaged, damaged & passing})));
    return addresses_take(row->pointers, &checker->children);
}

static status count_missing(struct checker *checker, uint64_t *missing)
{
    const struct addresses *children = &checker->children;
    status *results = calloc(children->count + 1, sizeof *results);
    if (!results)
        return error_memory();
    status code = proxy_check(checker->step->proxy, (Pb__ChainQuery){0}, children->items,
                              children->count, results);
    *missing = 0;
    for (size_t i = 0; code == OK && i < children->count; i++)
        *missing += results[i] == ERR_MISSING;
    free(results);
    return code;
}

/* A parent that is dead or condemned may have lost its children before its own row is gone. */
static status is_alive(struct proxy *proxy, const struct row *row, bool *alive)
{
    status result = ERR_MISSING;
    proxy->coordinator->ops->refresh(proxy->coordinator);
    SCOPED_MAP *map = coordinator_map(proxy->coordinator);
    bool is_idle = map_gc(map)->phase == PB__PHASE__PHASE_IDLE;
    status code = row->key.size
                      ? (result = proxy_find_root(proxy, map, row->key, &(struct address){0}))
                      : proxy_check(proxy, (Pb__ChainQuery){0}, &row->address, 1, &result);
    /* A delta may be dead too, while its block lives on in another copy. */
    *alive = is_idle && result != ERR_MISSING && !(row->copy.is_delta && result == OK);
    return row->key.size && code == ERR_MISSING ? OK : code;
}

static status check_children(struct checker *checker)
{
    uint64_t missing;
    struct row row;
    TRY(count_missing(checker, &missing));
    if (missing == 0)
        return OK;
    for (struct rows rows = image_rows(&checker->image); rows_next(&rows, &row);) {
        bool alive = false;
        checker->children.count = 0;
        TRY(addresses_take(row.pointers, &checker->children));
        TRY(count_missing(checker, &missing));
        if (missing)
            TRY(is_alive(checker->step->proxy, &row, &alive));
        atomic_fetch_add(&checker->step->absent_children, alive ? missing : 0);
    }
    return OK;
}

static status check_synchrun(struct checker *checker, uint64_t position)
{
    struct scrub_step *step = checker->step;
    struct proxy *proxy = step->proxy;
    struct image *image = &checker->image;
    TRY(image_load(image, proxy->filters, proxy->transport, proxy->coordinator, proxy->pool,
                   step->supernode, position));
    for (unsigned c = 0; c < image->width; c++)
        atomic_fetch_add(&step->checked_bytes, image->records[c].size);
    atomic_fetch_add(&step->damaged_tables, count_bits((image->present & ~image->sound_metadata) |
                                                       (image->has_table ? 0 : image->unreadable)));
    checker->damages.count = checker->children.count = 0;
    struct damage of_header = {copy_for_metadata(position, image->width),
                               (image->present & ~image->sound_metadata) | image->unreadable, 0};
    if (of_header.components)
        TRY(ARRAY_PUSH(&checker->damages, of_header));
    /* With no table and no answer, what was noted before is all that is known. */
    if (!image->has_table && !of_header.components)
        return OK;
    TRY(list_bases(checker));
    struct row row;
    for (struct rows rows = image_rows(image); rows_next(&rows, &row);)
        TRY(check_row(checker, &row));
    TRY(check_children(checker));
    return proxy->transport->chain->note_damage(proxy->transport, supernode_prefix(step->supernode),
                                                image->has_table ? position : 0,
                                                checker->damages.items, checker->damages.count);
}

static status check_some(struct checker *checker)
{
    struct scrub_step *step = checker->step;
    struct proxy *proxy = step->proxy;
    TRY(sealing_keys_begin(proxy->keys, &checker->sealer));
    TRY(codec_take(&proxy->codecs, &checker->codec));
    for (size_t i; (i = atomic_fetch_add(&step->next, 1)) < step->positions.count;)
        TRY(check_synchrun(checker, step->positions.items[i]));
    return OK;
}

static status work(void *context, size_t index)
{
    (void)index;
    struct checker checker = {.step = context, .image.from_medium = true};
    status code = check_some(&checker);
    image_free(&checker.image);
    keyring_sealer_end(&checker.sealer);
    codec_give(&checker.step->proxy->codecs, checker.codec);
    buffer_free(&checker.sealed);

    buffer_free(&checker.parity);
    free(checker.damages.items);
    free(checker.children.items);
    free(checker.bases.items);
    found_blocks_free(&checker.found);
    buffer_free(&checker.payloads);
    return code;
}

static status check_next_synchruns(struct scrub_step *step, Pb__ScrubProgress *progress)
{
    struct proxy *proxy = step->proxy;
    TRY(proxy->transport->chain->list_synchruns(proxy->transport, supernode_prefix(step->supernode),
                                                progress->position, STEP_SYNCHRUNS,
                                                &step->positions));
    /* One more than the cores, so that they stay busy while a disk is read. */
    unsigned workers = MIN(env_cores(proxy->env) + 1, MAX_WORKERS);
    TRY(pool_for_each(proxy->pool, workers, workers, work, step));
    progress->checked_bytes += step->checked_bytes;
    progress->damaged_fragments += step->damaged_fragments;
    progress->damaged_tables += step->damaged_tables;
    progress->lost_blocks += step->absent_children;
    if (step->positions.count == STEP_SYNCHRUNS) {
        progress->position = step->positions.items[STEP_SYNCHRUNS - 1];
    } else {
        progress->route = prefix_last(supernode_prefix(step->supernode)) + 1;
        progress->has_checked = progress->route == 0;
        progress->position = 0;
    }
    return OK;
}

static status begin(struct proxy *proxy, const struct map *map, Pb__ScrubProgress *progress)
{
    Pb__MaintainReply backlog;
    TRY(proxy_maintain(proxy, MAINTAIN_REPORT, &backlog));
    progress->repaired_before = backlog.repaired_fragments;
    if (proxy_maintain(proxy, MAINTAIN_LABELS, &backlog) != OK)
        env_log(proxy->env, LOG_WARNING, "cannot repair a label: %s", error_message());
    progress->repaired_labels += backlog.repaired_labels;

    return proxy_add_used_bytes(proxy, map, &progress->total_bytes);
}

struct scrub_call {
    struct proxy *proxy;
    Pb__ScrubProgress *progress;
};

static status check_by_map(void *context, struct map *map)
{
    const struct scrub_call *call = context;
    Pb__ScrubProgress *progress = call->progress;
    struct scrub_step step = {call->proxy,
                              .supernode = map_supernode(map, map_route(map, progress->route))};
    status code = progress->total_bytes ? OK : begin(step.proxy, map, progress);
    if (code == OK)
        code = check_next_synchruns(&step, progress);
    free(step.positions.items);
    return code;
}

/* A scrub that has missed a disk does not count. Nor may it make a local store go on without one.
 */
static status record_scrub(void *context, struct map *draft)
{
    const struct proxy *proxy = context;
    for (uint32_t disk = 0; disk < map_disk_count(draft); disk++) {
        if (coordinator_disk_is_in_place(proxy->coordinator, disk))
            map_disk(draft, disk)->scrubbed_seconds = env_wall_ns(proxy->env) / SECOND_NS;
        else if (map_disk_is_needed(draft, disk) || map_disk_votes(draft, disk))
            return error_new(ERR_UNCHANGED, "a disk is away");
    }
    return OK;
}

status proxy_scrub_step(struct proxy *proxy, Pb__ScrubProgress *progress,
                        Pb__RebuildProgress *repair)
{
    if (!progress->has_checked)
        return proxy_with_map(proxy, check_by_map, &(struct scrub_call){proxy, progress});
    if (progress->damaged_fragments + progress->damaged_tables > 0 && !repair->done) {
        repair->scope = REBUILD_REPAIR;
        if (proxy_rebuild_step(proxy, repair) != OK) {
            env_log(proxy->env, LOG_WARNING, "cannot repair: %s", error_message());
            repair->done = true;
        }
        progress->repaired_fragments =
            repair->repaired_fragments - MIN(repair->repaired_fragments, progress->repaired_before);
        return OK;
    }
    /* Only now is all the damage noted, so that a block with one good copy is not called lost. */
    struct chain_health health;
    TRY(proxy_assess(proxy, (Pb__ChainQuery){.losses_only = true}, &health));
    progress->lost_blocks += health.lost_blocks;
    progress->done = true;
    if (coordinator_change(proxy->coordinator, record_scrub, proxy) != OK)
        env_log(proxy->env, LOG_INFO, "the scrub's time is not recorded: %s", error_message());
    return OK;
}
