/* Choosing which containers to replace. */
#include "storaged/compact/compact.h"

#include "storaged/disk/disk_stage.h"

#include <stdlib.h>
#include <string.h>

enum {
    TINY_BYTES = 64 << 10
};

static const int64_t staging_patience_ns = 600 * SECOND_NS;

void compactor_free(struct compactor *compactor)
{
    free(compactor->pieces.items);
    free(compactor->compaction_tasks.items);
}

/* The size is the index's, like the spans. A container that is still being indexed, or appended to,
 * then looks changed to whoever later acts on this description, and is not dropped by it. */
static status list_piece(void *context, const char *name, uint64_t file_size)
{
    (void)file_size;
    struct compactor *compactor = context;
    struct disk *disk = compactor->disk;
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
        code = ARRAY_PUSH(&compactor->pieces,
                          ((struct container_info){
                              container.id, container.prefix, container.component,
                              container.sound_size != container.scanned_size,
                              container.spans.items[0].first, spans_last(&container.spans),
                              container.scanned_size, MIN(waste_bytes, container.scanned_size)}));
    free(container.spans.items);
    return code;
}

static bool are_kin(const struct container_info *a, const struct container_info *b)
{
    return a->component == b->component && prefix_equal(a->prefix, b->prefix);
}

static int in_chain_order(const void *left, const void *right)
{
    const struct container_info *a = left, *b = right;
    if (a->prefix.bits != b->prefix.bits)
        return ORDER(a->prefix.bits, b->prefix.bits);
    if (!are_kin(a, b))
        return ORDER(a->prefix.length << 8 | a->component, b->prefix.length << 8 | b->component);
    return ORDER(a->first, b->first);
}

static int emptiest_last(const void *a, const void *b)
{
    return ORDER(((const struct compaction_task *)a)->waste_permille,
                 ((const struct compaction_task *)b)->waste_permille);
}

/* A torn end is evidence, until a later term has ruled on it. */
static bool awaits_tail_recovery(const struct compactor *compactor,
                                 const struct container_info *piece)
{
    for (size_t i = 0; piece->is_torn && i < compactor->pieces.count; i++) {
        const struct container_info *other = &compactor->pieces.items[i];
        if (other->component == piece->component && other->last > piece->last &&
            prefix_contains(piece->prefix, other->prefix))
            return false;
    }
    return piece->is_torn;
}

bool piece_is_open(struct disk *disk, const struct container_info *piece)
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

enum compaction_need {
    NEED_NONE,
    NEED_COMPANY, /* it is small */
    NEED_REWRITE,
    NEED_DROP
};

struct planning {
    struct compactor *compactor;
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

static enum compaction_need need_of(const struct planning *planning,
                                    const struct container_info *piece)
{
    struct disk *disk = planning->compactor->disk;
    if (planning->heirs.count == 0)
        return NEED_DROP;
    if (awaits_tail_recovery(planning->compactor, piece))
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

static struct compaction_task compaction_task_of(const struct compactor *compactor, size_t first,
                                                 size_t end)
{
    struct compaction_task compaction_task = {first, end - first, .bytes = 0};
    for (size_t i = first; i < end; i++) {
        compaction_task.bytes += compactor->pieces.items[i].size;
        compaction_task.kept_bytes +=
            compactor->pieces.items[i].size - compactor->pieces.items[i].waste_bytes;
    }
    compaction_task.waste_permille =
        (unsigned)((compaction_task.bytes - compaction_task.kept_bytes) * 1000 /
                   MAX(compaction_task.bytes, 1));
    return compaction_task;
}

/* A piece is joined only into one of twice its size, so no byte is copied more than a few times. */
static status plan_joins(struct compactor *compactor, size_t first, size_t end)
{
    const struct container_info *pieces = compactor->pieces.items;
    while (end - first > 1) {
        size_t largest = first;
        for (size_t i = first; i < end; i++)
            largest = pieces[i].size > pieces[largest].size ? i : largest;
        struct compaction_task compaction_task = compaction_task_of(compactor, first, end);
        if (pieces[largest].size <= MAX(compaction_task.bytes / 2, TINY_BYTES))
            return ARRAY_PUSH(&compactor->compaction_tasks, compaction_task);
        TRY(plan_joins(compactor, first, largest));
        first = largest + 1;
    }
    return OK;
}

static status end_compaction_task(struct planning *planning)
{
    size_t first = planning->first, end = first + planning->count;
    bool is_due = planning->is_due;
    planning->count = planning->bytes = 0;
    planning->is_due = false;
    return is_due ? ARRAY_PUSH(&planning->compactor->compaction_tasks,
                               compaction_task_of(planning->compactor, first, end))
                  : plan_joins(planning->compactor, first, end);
}

static status plan_piece(struct planning *planning, size_t index)
{
    struct compactor *compactor = planning->compactor;
    struct container_info *piece = &compactor->pieces.items[index];
    if (index == 0 || !are_kin(piece - 1, piece)) {
        TRY(end_compaction_task(planning));
        TRY(piece_heirs(piece, planning->map, compactor->disk->number, &planning->heirs,
                        &planning->at_home));
    }
    enum compaction_need need = need_of(planning, piece);
    if (need == NEED_NONE || planning->bytes + piece->size > compactor->disk->container_bytes)
        TRY(end_compaction_task(planning));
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

status compactor_list(struct compactor *compactor)
{
    const struct vfs *vfs = compactor->disk->env->vfs;
    char folder[PATH_MAX];
    compactor->pieces.count = 0;
    TRY(path_join(folder, compactor->disk->path, CONTAINERS_FOLDER));
    TRY(vfs->list(vfs, folder, list_piece, compactor));
    array_sort(compactor->pieces.items, compactor->pieces.count, sizeof(struct container_info),
               in_chain_order);
    return OK;
}

static status plan(struct planning *planning)
{
    struct compactor *compactor = planning->compactor;
    TRY(compactor_list(compactor));
    for (size_t i = 0; i < compactor->pieces.count; i++)
        TRY(plan_piece(planning, i));
    TRY(end_compaction_task(planning));
    array_sort(compactor->compaction_tasks.items, compactor->compaction_tasks.count,
               sizeof(struct compaction_task), emptiest_last);
    return OK;
}

status compactor_plan(struct compactor *compactor, const struct server_context *server,
                      unsigned least_permille)
{
    struct disk *disk = compactor->disk;
    struct map *map = coordinator_map(server->coordinator);
    bool is_read_only = map_disk(map, disk->number)->intake == INTAKE_READ_ONLY;
    map_release(map);
    if (is_read_only || !coordinator_disk_is_up(server->coordinator, disk->number)) {
        compactor->compaction_tasks.count = 0;
        return OK;
    }
    disk_discard_leftovers(disk);
    disk_discard_stale(disk, staging_patience_ns);
    map = coordinator_map(server->coordinator);
    monitor_lock(disk->monitor);
    uint64_t state[] = {map_version(map), index_waste_version(disk->index), disk->installs,
                        least_permille};
    monitor_unlock(disk->monitor);
    status code = OK;
    if (!compactor->compaction_tasks.count &&
        memcmp(state, compactor->planned, sizeof state) != 0) {
        struct planning planning = {
            .compactor = compactor, .map = map, .least_permille = least_permille};
        memcpy(compactor->planned, state, sizeof state);
        code = plan(&planning);
        free(planning.heirs.items);
    }
    map_release(map);
    return code;
}

void compactor_forget(struct compactor *compactor)
{
    compactor->compaction_tasks.count = 0;
    memset(compactor->planned, 0, sizeof compactor->planned);
}

status compaction_step(struct compactor *compactor, const struct server_context *server)
{
    const struct compaction_task *compaction_task =
        &compactor->compaction_tasks.items[--compactor->compaction_tasks.count];
    uint64_t freed_bytes;
    TRY(pieces_rewrite(server, compactor->disk, compactor->pieces.items + compaction_task->first,
                       compaction_task->count, &freed_bytes));
    compactor->freed_bytes += freed_bytes;
    return OK;
}
