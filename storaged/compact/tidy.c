/* Choosing which containers to replace. */
#include "storaged/compact/tidy.h"

#include <stdlib.h>
#include <string.h>

enum {
    TINY_BYTES = 64 << 10
};

static const int64_t staging_patience_ns = 600 * SECOND_NS;

void tidy_free(struct tidy *tidy)
{
    free(tidy->pieces.items);
    free(tidy->chores.items);
}

/* The size is the index's, like the spans. A container that is still being indexed, or appended to,
 * then looks changed to whoever later acts on this description, and is not dropped by it. */
static status list_piece(void *context, const char *name, uint64_t file_size)
{
    (void)file_size;
    struct tidy *tidy = context;
    struct disk *disk = tidy->disk;
    uint8_t id[8];
    if (!hex_parse(name, id, sizeof id))
        return OK;
    struct container container;
    bool known;
    uint64_t waste_bytes = 0;
    status code = index_get_container(disk->index, disk->number, load_u64(id), &container, &known);
    if (code == OK)
        code = index_get_waste(disk->index, disk->number, container.id, &waste_bytes);
    if (code == OK && container.spans.count)
        code = ARRAY_PUSH(
            &tidy->pieces,
            ((struct piece){container.id, container.prefix, container.component,
                            container.sound_size != container.scanned_size,
                            container.spans.items[0].first, spans_last(&container.spans),
                            container.scanned_size, MIN(waste_bytes, container.scanned_size)}));
    free(container.spans.items);
    return code;
}

static bool are_kin(const struct piece *a, const struct piece *b)
{
    return a->component == b->component && prefix_equal(a->prefix, b->prefix);
}

static int in_chain_order(const void *left, const void *right)
{
    const struct piece *a = left, *b = right;
    if (a->prefix.bits != b->prefix.bits)
        return ORDER(a->prefix.bits, b->prefix.bits);
    if (!are_kin(a, b))
        return ORDER(a->prefix.length << 8 | a->component, b->prefix.length << 8 | b->component);
    return ORDER(a->first, b->first);
}

static int emptiest_last(const void *a, const void *b)
{
    return ORDER(((const struct chore *)a)->waste_permille,
                 ((const struct chore *)b)->waste_permille);
}

/* A torn end is evidence, until a later term has ruled on it. */
static bool awaits_ruling(const struct tidy *tidy, const struct piece *piece)
{
    for (size_t i = 0; piece->is_torn && i < tidy->pieces.count; i++) {
        const struct piece *other = &tidy->pieces.items[i];
        if (other->component == piece->component && other->last > piece->last &&
            prefix_contains(piece->prefix, other->prefix))
            return false;
    }
    return piece->is_torn;
}

bool piece_is_open(struct disk *disk, const struct piece *piece)
{
    monitor_lock(disk->monitor);
    const struct component *component =
        disk_component(disk, piece->prefix, piece->component, false);
    while (component && component->appending)
        monitor_wait(disk->monitor);
    bool open = component && component->open.id == piece->id;
    monitor_unlock(disk->monitor);
    return open;
}

enum need {
    NEED_NONE,
    NEED_COMPANY, /* it is small */
    NEED_REWRITE,
    NEED_DROP
};

struct planning {
    struct tidy *tidy;
    const struct map *map;
    unsigned least_permille;
    /* Of the component in hand. */
    struct heirs heirs;
    bool at_home;
    /* The chore that is being gathered. */
    size_t first, count;
    uint64_t bytes;
    bool is_due;
};

static enum need need_of(const struct planning *planning, const struct piece *piece)
{
    struct disk *disk = planning->tidy->disk;
    if (planning->heirs.count == 0)
        return NEED_DROP;
    if (awaits_ruling(planning->tidy, piece))
        return NEED_NONE;
    if (piece->waste_bytes && piece->waste_bytes * 1000 >= piece->size * planning->least_permille)
        return NEED_REWRITE;
    /* What is in a trail will be dropped before long. */
    if (!planning->at_home)
        return NEED_NONE;
    if (!prefix_equal(planning->heirs.items[0], piece->prefix))
        return NEED_REWRITE;
    return piece->size < disk->container_bytes / 4 && !piece_is_open(disk, piece) ? NEED_COMPANY
                                                                                  : NEED_NONE;
}

static struct chore chore_of(const struct tidy *tidy, size_t first, size_t end)
{
    struct chore chore = {first, end - first, .bytes = 0};
    for (size_t i = first; i < end; i++) {
        chore.bytes += tidy->pieces.items[i].size;
        chore.kept_bytes += tidy->pieces.items[i].size - tidy->pieces.items[i].waste_bytes;
    }
    chore.waste_permille =
        (unsigned)((chore.bytes - chore.kept_bytes) * 1000 / MAX(chore.bytes, 1));
    return chore;
}

/* A piece is joined only into one of twice its size, so no byte is copied more than a few times. */
static status plan_joins(struct tidy *tidy, size_t first, size_t end)
{
    const struct piece *pieces = tidy->pieces.items;
    while (end - first > 1) {
        size_t largest = first;
        for (size_t i = first; i < end; i++)
            largest = pieces[i].size > pieces[largest].size ? i : largest;
        struct chore chore = chore_of(tidy, first, end);
        if (pieces[largest].size <= MAX(chore.bytes / 2, TINY_BYTES))
            return ARRAY_PUSH(&tidy->chores, chore);
        TRY(plan_joins(tidy, first, largest));
        first = largest + 1;
    }
    return OK;
}

static status end_chore(struct planning *planning)
{
    size_t first = planning->first, end = first + planning->count;
    bool is_due = planning->is_due;
    planning->count = planning->bytes = 0;
    planning->is_due = false;
    return is_due ? ARRAY_PUSH(&planning->tidy->chores, chore_of(planning->tidy, first, end))
                  : plan_joins(planning->tidy, first, end);
}

static status plan_piece(struct planning *planning, size_t index)
{
    struct tidy *tidy = planning->tidy;
    struct piece *piece = &tidy->pieces.items[index];
    if (index == 0 || !are_kin(piece - 1, piece)) {
        TRY(end_chore(planning));
        TRY(piece_heirs(piece, planning->map, tidy->disk->number, &planning->heirs,
                        &planning->at_home));
    }
    enum need need = need_of(planning, piece);
    if (need == NEED_NONE || planning->bytes + piece->size > tidy->disk->container_bytes)
        TRY(end_chore(planning));
    if (need == NEED_NONE)
        return OK;
    if (planning->count++ == 0)
        planning->first = index;
    planning->bytes += piece->size;
    if (need == NEED_DROP)
        piece->waste_bytes = piece->size;
    planning->is_due |= need != NEED_COMPANY;
    return OK;
}

status tidy_list(struct tidy *tidy)
{
    const struct vfs *vfs = tidy->disk->env->vfs;
    char folder[PATH_MAX];
    tidy->pieces.count = 0;
    TRY(path_join(folder, tidy->disk->path, CONTAINERS_FOLDER));
    TRY(vfs->list(vfs, folder, list_piece, tidy));
    array_sort(tidy->pieces.items, tidy->pieces.count, sizeof(struct piece), in_chain_order);
    return OK;
}

static status plan(struct planning *planning)
{
    struct tidy *tidy = planning->tidy;
    TRY(tidy_list(tidy));
    for (size_t i = 0; i < tidy->pieces.count; i++)
        TRY(plan_piece(planning, i));
    TRY(end_chore(planning));
    array_sort(tidy->chores.items, tidy->chores.count, sizeof(struct chore), emptiest_last);
    return OK;
}

status tidy_plan(struct tidy *tidy, const struct surroundings *around, unsigned least_permille)
{
    struct disk *disk = tidy->disk;
    struct map *map = coordinator_map(around->coordinator);
    bool is_read_only = map->pb->disks[disk->number]->intake == INTAKE_READ_ONLY;
    map_release(map);
    if (is_read_only || !coordinator_disk_is_up(around->coordinator, disk->number)) {
        tidy->chores.count = 0;
        return OK;
    }
    disk_discard_leftovers(disk);
    disk_discard_stale(disk, staging_patience_ns);
    map = coordinator_map(around->coordinator);
    monitor_lock(disk->monitor);
    uint64_t state[] = {map->pb->version, index_waste_stamp(disk->index), disk->installs,
                        least_permille};
    monitor_unlock(disk->monitor);
    status code = OK;
    if (!tidy->chores.count && memcmp(state, tidy->planned, sizeof state) != 0) {
        struct planning planning = {.tidy = tidy, .map = map, .least_permille = least_permille};
        memcpy(tidy->planned, state, sizeof state);
        code = plan(&planning);
        free(planning.heirs.items);
    }
    map_release(map);
    return code;
}

void tidy_forget(struct tidy *tidy)
{
    tidy->chores.count = 0;
    memset(tidy->planned, 0, sizeof tidy->planned);
}

status tidy_step(struct tidy *tidy, const struct surroundings *around)
{
    const struct chore *chore = &tidy->chores.items[--tidy->chores.count];
    uint64_t freed_bytes;
    TRY(pieces_rewrite(around, tidy->disk, tidy->pieces.items + chore->first, chore->count,
                       &freed_bytes));
    tidy->freed_bytes += freed_bytes;
    return OK;
}
