#include "storaged/compact/compaction_plan.h"

#include "storaged/disk/staged_container.h"

#include <stdlib.h>
#include <string.h>

enum {
    TINY_BYTES = 64 << 10
};

static const int64_t staging_patience_ns = 600 * SECOND_NS;

void compactor_free(struct compactor *compactor)
{
    free(compactor->containers.items);
    free(compactor->tasks.items);
}

/* The size is the index's, like the spans. A container that is still being indexed, or appended to,
 * then looks changed to whoever later acts on this description, and is not dropped by it. */
static status list_container(void *context, const char *name, uint64_t file_size)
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
        code = ARRAY_PUSH(&compactor->containers,
                          ((struct container_info){
                              container.id, container.prefix, container.component,
                              container.sound_size != container.scanned_size,
                              container.spans.items[0].first, spans_last(&container.spans),
                              container.scanned_size, MIN(waste_bytes, container.scanned_size)}));
    free(container.spans.items);
    return code;
}

static bool same_component(const struct container_info *a, const struct container_info *b)
{
    return a->component == b->component && prefix_equal(a->prefix, b->prefix);
}

static int in_chain_order(const void *left, const void *right)
{
    const struct container_info *a = left, *b = right;
    if (a->prefix.bits != b->prefix.bits)
        return ORDER(a->prefix.bits, b->prefix.bits);
    if (!same_component(a, b))
        return ORDER(a->prefix.length << 8 | a->component, b->prefix.length << 8 | b->component);
    return ORDER(a->first, b->first);
}

static int emptiest_last(const void *a, const void *b)
{
    return ORDER(((const struct compaction_task *)a)->waste_permille,
                 ((const struct compaction_task *)b)->waste_permille);
}

/* A torn record at the end is evidence for tail recovery, so its container stays until a later term
 * has written. */
static bool awaits_tail_recovery(const struct compactor *compactor,
                                 const struct container_info *info)
{
    for (size_t i = 0; info->is_torn && i < compactor->containers.count; i++) {
        const struct container_info *other = &compactor->containers.items[i];
        if (other->component == info->component && other->last > info->last &&
            prefix_contains(info->prefix, other->prefix))
            return false;
    }
    return info->is_torn;
}

bool container_is_open(struct disk *disk, const struct container_info *info)
{
    monitor_lock(disk->monitor);
    const struct component *component = disk_component(disk, info->prefix, info->component, false);
    while (component && component->appending)
        monitor_wait(disk->monitor);
    bool open = component && component->open.id == info->id;
    monitor_unlock(disk->monitor);
    return open;
}

enum compaction_need {
    NEED_NONE,
    NEED_JOIN, /* it is small, and should be joined with its neighbours */
    NEED_REWRITE,
    NEED_DROP
};

struct planning {
    struct compactor *compactor;
    const struct map *map;
    unsigned least_permille;
    /* Of the component in hand. */
    struct prefix_list owners;
    bool at_home;
    /* The task that is being gathered. */
    size_t first, count;
    uint64_t bytes;
    bool is_due;
};

static enum compaction_need need_of(const struct planning *planning,
                                    const struct container_info *info)
{
    struct disk *disk = planning->compactor->disk;
    if (planning->owners.count == 0)
        return NEED_DROP;
    if (awaits_tail_recovery(planning->compactor, info))
        return NEED_NONE;
    if (info->waste_bytes && info->waste_bytes * 1000 >= info->size * planning->least_permille)
        return NEED_REWRITE;
    /* What is in a trail will be dropped before long. */
    if (!planning->at_home)
        return NEED_NONE;
    if (!prefix_equal(planning->owners.items[0], info->prefix))
        return NEED_REWRITE;
    return info->size < disk->container_bytes / 4 && !container_is_open(disk, info) ? NEED_JOIN
                                                                                    : NEED_NONE;
}

static struct compaction_task task_of(const struct compactor *compactor, size_t first, size_t end)
{
    struct compaction_task task = {first, end - first, .bytes = 0};
    for (size_t i = first; i < end; i++) {
        task.bytes += compactor->containers.items[i].size;
        task.kept_bytes +=
            compactor->containers.items[i].size - compactor->containers.items[i].waste_bytes;
    }
    task.waste_permille = (unsigned)((task.bytes - task.kept_bytes) * 1000 / MAX(task.bytes, 1));
    return task;
}

/* A container is joined only into one of twice its size, so no byte is copied more than a few
 * times. */
static status plan_joins(struct compactor *compactor, size_t first, size_t end)
{
    const struct container_info *containers = compactor->containers.items;
    while (end - first > 1) {
        size_t largest = first;
        for (size_t i = first; i < end; i++)
            largest = containers[i].size > containers[largest].size ? i : largest;
        struct compaction_task task = task_of(compactor, first, end);
        if (containers[largest].size <= MAX(task.bytes / 2, TINY_BYTES))
            return ARRAY_PUSH(&compactor->tasks, task);
        TRY(plan_joins(compactor, first, largest));
        first = largest + 1;
    }
    return OK;
}

static status end_task(struct planning *planning)
{
    size_t first = planning->first, end = first + planning->count;
    bool is_due = planning->is_due;
    planning->count = planning->bytes = 0;
    planning->is_due = false;
    return is_due
               ? ARRAY_PUSH(&planning->compactor->tasks, task_of(planning->compactor, first, end))
               : plan_joins(planning->compactor, first, end);
}

static status plan_container(struct planning *planning, size_t index)
{
    struct compactor *compactor = planning->compactor;
    struct container_info *info = &compactor->containers.items[index];
    if (index == 0 || !same_component(info - 1, info)) {
        TRY(end_task(planning));
        TRY(container_owners(info, planning->map, compactor->disk->number, &planning->owners,
                             &planning->at_home));
    }
    enum compaction_need need = need_of(planning, info);
    if (need == NEED_NONE || planning->bytes + info->size > compactor->disk->container_bytes)
        TRY(end_task(planning));
    if (need == NEED_NONE)
        return OK;
    if (planning->count++ == 0)
        planning->first = index;
    planning->bytes += info->size;
    if (need == NEED_DROP)
        info->waste_bytes = info->size;
    planning->is_due |= need != NEED_JOIN;
    return OK;
}

status compactor_list(struct compactor *compactor)
{
    const struct vfs *vfs = compactor->disk->env->vfs;
    char folder[PATH_MAX];
    compactor->containers.count = 0;
    TRY(path_join(folder, compactor->disk->path, CONTAINERS_FOLDER));
    TRY(vfs->list(vfs, folder, list_container, compactor));
    array_sort(compactor->containers.items, compactor->containers.count,
               sizeof(struct container_info), in_chain_order);
    return OK;
}

static status plan(struct planning *planning)
{
    struct compactor *compactor = planning->compactor;
    TRY(compactor_list(compactor));
    for (size_t i = 0; i < compactor->containers.count; i++)
        TRY(plan_container(planning, i));
    TRY(end_task(planning));
    array_sort(compactor->tasks.items, compactor->tasks.count, sizeof(struct compaction_task),
               emptiest_last);
    return OK;
}

static uint64_t mix(uint64_t digest, uint64_t value)
{
    return (digest ^ digest >> 29 ^ value) * UINT64_C(0x9e3779b97f4a7c15);
}

/* With the disk's monitor held. Planning lists every container, so it is done again only if the map
 * has changed in what concerns this disk, and not for each new term of a large cluster. */
static uint64_t digest_map(const struct disk *disk, const struct map *map)
{
    uint64_t digest = mix(1, map_settings(map)->keeps_old_data);
    digest = mix(mix(digest, map_gc(map)->attempt_id), map_gc(map)->phase);
    digest =
        mix(mix(digest, map_disk(map, disk->number)->duty), map_disk(map, disk->number)->intake);
    for (const struct component *each = disk->components; each; each = each->next) {
        size_t last = map_route(map, prefix_last(each->prefix));
        for (size_t i = map_route(map, each->prefix.bits); i <= last; i++) {
            const Pb__Supernode *supernode = map_supernode(map, i);
            digest = mix(mix(digest, supernode->prefix_length), supernode->term);
            digest = mix(digest, supernode->may_overflow);
            /* A trail is trimmed within a term. */
            for (size_t c = 0; c < supernode->n_components; c++)
                digest = mix(digest, supernode->components[c]->n_stays);
        }
    }
    return digest;
}

status compactor_plan(struct compactor *compactor, const struct server_context *server,
                      unsigned least_permille)
{
    struct disk *disk = compactor->disk;
    struct map *map = coordinator_map(server->coordinator);
    bool is_read_only = map_disk(map, disk->number)->intake == INTAKE_READ_ONLY;
    map_release(map);
    if (is_read_only || !coordinator_disk_is_up(server->coordinator, disk->number)) {
        compactor->tasks.count = 0;
        return OK;
    }
    disk_discard_leftovers(disk);
    disk_discard_stale(disk, staging_patience_ns);
    map = coordinator_map(server->coordinator);
    monitor_lock(disk->monitor);
    uint64_t state[] = {digest_map(disk, map), index_waste_version(disk->index), disk->installs,
                        least_permille};
    monitor_unlock(disk->monitor);
    status code = OK;
    if (!compactor->tasks.count && memcmp(state, compactor->planned, sizeof state) != 0) {
        struct planning planning = {
            .compactor = compactor, .map = map, .least_permille = least_permille};
        memcpy(compactor->planned, state, sizeof state);
        code = plan(&planning);
        free(planning.owners.items);
    }
    map_release(map);
    return code;
}

void compactor_forget(struct compactor *compactor)
{
    compactor->tasks.count = 0;
    memset(compactor->planned, 0, sizeof compactor->planned);
}

status compaction_step(struct compactor *compactor, const struct server_context *server)
{
    const struct compaction_task *task = &compactor->tasks.items[--compactor->tasks.count];
    uint64_t freed_bytes;
    TRY(containers_rewrite(server, compactor->disk, compactor->containers.items + task->first,
                           task->count, &freed_bytes));
    compactor->freed_bytes += freed_bytes;
    return OK;
}
