#include "storaged/repair/patrol.h"

#include "storaged/chain/readback.h"

#include <stdlib.h>

enum {
    /* The place is made durable at the end of each supernode, and at about this many synchruns. */
    SYNCHRUNS_BETWEEN_MARKS = 1024
};

struct patrol {
    const struct surroundings *around;
    const Pb__Supernode *supernode;
    struct prefix prefix;
    struct holdings holdings;
    uint64_t position, max_bytes, checked_bytes;
    bool has_more;
    struct buffer bytes;
    struct damages damages;
};

static status check_record(struct patrol *patrol, struct disk *disk, struct record_id id)
{
    unsigned width = (unsigned)patrol->supernode->n_components;
    buffer_clear(&patrol->bytes);
    status code = disk_read_record(disk, id, READ_FROM_MEDIUM, &patrol->bytes);
    patrol->checked_bytes += MAX(patrol->bytes.size, RECORD_ALIGNMENT);
    /* Spans run across a synchrun that the chain has passed over. */
    if (code == ERR_MISSING || code == ERR_MEMORY)
        return code == ERR_MEMORY ? code : OK;
    return readback_list_damage(code, buffer_slice(&patrol->bytes), id, width, &patrol->damages);
}

static status check_synchrun(void *context, const struct summary *summary, bool *stop)
{
    struct patrol *patrol = context;
    struct transport *transport = patrol->around->transport;
    if ((*stop = patrol->has_more = patrol->checked_bytes >= patrol->max_bytes))
        return OK;
    for (size_t i = 0; i < patrol->holdings.count; i++) {
        const struct holding *holding = &patrol->holdings.items[i];
        if (!spans_cover(&holding->spans, summary->position) ||
            (!patrol->supernode->lodges &&
             component_home(patrol->supernode->components[holding->component]) != holding->disk))
            continue;
        struct disk *disk = disk_list_find(patrol->around->disks, holding->disk);
        patrol->damages.count = 0;
        TRY(check_record(
            patrol, disk,
            (struct record_id){patrol->prefix, summary->position, holding->component}));
        if (patrol->damages.count == 0)
            continue;
        env_log(patrol->around->env, LOG_WARNING, "the scrub found damage on disk %s", disk->path);
        TRY(transport->ops->note_damage(transport, patrol->prefix, 0, patrol->damages.items,
                                        patrol->damages.count));
    }
    patrol->position = summary->position;
    return OK;
}

static status check_some(struct patrol *patrol)
{
    const struct surroundings *around = patrol->around;
    for (size_t i = 0; i < around->disks->count; i++)
        if (coordinator_disk_is_up(around->coordinator, around->disks->items[i]->number))
            TRY(disk_survey(around->disks->items[i], patrol->prefix, &patrol->holdings));
    if (patrol->holdings.count == 0)
        return OK;
    return index_walk(around->index, patrol->prefix, patrol->position + 1, WALK_FORWARDS,
                      check_synchrun, patrol);
}

static status advance(const struct surroundings *around, const struct map *map,
                      struct patrol_place *mark, uint64_t max_bytes, uint64_t *checked_bytes)
{
    const Pb__Supernode *supernode = map->pb->supernodes[map_route(map, mark->route)];
    struct patrol patrol = {around, supernode, supernode_prefix(supernode),
                            .position = mark->position, .max_bytes = max_bytes};
    status code = check_some(&patrol);
    holdings_free(&patrol.holdings);
    buffer_free(&patrol.bytes);
    free(patrol.damages.items);
    *checked_bytes = patrol.checked_bytes;
    TRY(code);
    bool passes_mark =
        patrol.position / SYNCHRUNS_BETWEEN_MARKS != mark->position / SYNCHRUNS_BETWEEN_MARKS;
    mark->position = patrol.has_more ? patrol.position : 0;
    if (!patrol.has_more) {
        mark->route = prefix_last(patrol.prefix) + 1;
        mark->is_done = mark->route == 0;
    }
    if (mark->is_done)
        env_log(around->env, LOG_INFO, "the scrub has checked all of this server's disks");
    return index_put_patrol(around->index, mark, passes_mark || mark->is_done);
}

status patrol_step(const struct surroundings *around, uint64_t max_bytes, uint64_t *checked_bytes,
                   bool *busy)
{
    struct patrol_place mark;
    int64_t wall_ns = env_wall_ns(around->env);
    *busy = false;
    *checked_bytes = 0;
    TRY(index_get_patrol(around->index, &mark));
    /* A new server has nothing to check yet. One whose clock was set back begins to count anew. */
    if (mark.began_ns == 0 || (mark.is_done && mark.began_ns > wall_ns))
        return index_put_patrol(around->index, &(struct patrol_place){wall_ns, true, 0, 0}, true);

    struct map *map = coordinator_map(around->coordinator);
    if (mark.is_done &&
        (uint64_t)(wall_ns - mark.began_ns) / SECOND_NS >= map_tuning(map).scrub_seconds)
        mark = (struct patrol_place){.began_ns = wall_ns};
    for (size_t i = 0; !mark.is_done && !mark.route && !mark.position && i < around->disks->count;
         i++)
        if (coordinator_disk_is_up(around->coordinator, around->disks->items[i]->number) &&
            disk_mend_label(around->disks->items[i], map, &(uint64_t){0}) != OK)
            env_log(around->env, LOG_WARNING, "cannot mend a label: %s", error_message());
    *busy = !mark.is_done;
    status code = *busy ? advance(around, map, &mark, max_bytes, checked_bytes) : OK;
    map_release(map);
    return code;
}
