#include "storaged/repair/background_scrub.h"

#include "storaged/chain/readback.h"

#include <stdlib.h>

enum {
    /* The place is made durable at the end of each supernode, and at about this many synchruns. */
    SYNCHRUNS_BETWEEN_MARKS = 1024
};

struct background_scrub {
    const struct server_context *server;
    const Pb__Supernode *supernode;
    struct prefix prefix;
    struct holdings holdings;
    uint64_t position, max_bytes, checked_bytes;
    bool has_more;
    struct buffer bytes;
    struct damages damages;
};

static status check_record(struct background_scrub *background_scrub, struct disk *disk,
                           struct record_id id)
{
    unsigned width = (unsigned)background_scrub->supernode->n_components;
    buffer_clear(&background_scrub->bytes);
    status code = disk_read_record(disk, id, READ_FROM_MEDIUM, &background_scrub->bytes);
    background_scrub->checked_bytes += MAX(background_scrub->bytes.size, RECORD_ALIGNMENT);
    /* Spans run across a synchrun that the chain has passed over. */
    if (code == ERR_MISSING || code == ERR_MEMORY)
        return code == ERR_MEMORY ? code : OK;
    return readback_list_damage(code, buffer_slice(&background_scrub->bytes), id, width,
                                &background_scrub->damages);
}

static status check_synchrun(void *context, const struct summary *summary, bool *stop)
{
    struct background_scrub *background_scrub = context;
    struct transport *transport = background_scrub->server->transport;
    if ((*stop = background_scrub->has_more =
             background_scrub->checked_bytes >= background_scrub->max_bytes))
        return OK;
    for (size_t i = 0; i < background_scrub->holdings.count; i++) {
        const struct holding *holding = &background_scrub->holdings.items[i];
        if (!spans_cover(&holding->spans, summary->position) ||
            (!background_scrub->supernode->may_overflow &&
             component_home(background_scrub->supernode->components[holding->component]) !=
                 holding->disk))
            continue;
        struct disk *disk = disk_list_find(background_scrub->server->disks, holding->disk);
        background_scrub->damages.count = 0;
        TRY(check_record(
            background_scrub, disk,
            (struct record_id){background_scrub->prefix, summary->position, holding->component}));
        if (background_scrub->damages.count == 0)
            continue;
        env_log(background_scrub->server->env, LOG_WARNING, "the scrub found damage on disk %s",
                disk->path);
        TRY(transport->chain->note_damage(transport, background_scrub->prefix, 0,
                                          background_scrub->damages.items,
                                          background_scrub->damages.count));
    }
    background_scrub->position = summary->position;
    return OK;
}

static status check_some(struct background_scrub *background_scrub)
{
    const struct server_context *server = background_scrub->server;
    for (size_t i = 0; i < server->disks->count; i++)
        if (coordinator_disk_is_up(server->coordinator, server->disks->items[i]->number))
            TRY(disk_survey(server->disks->items[i], background_scrub->prefix,
                            &background_scrub->holdings));
    if (background_scrub->holdings.count == 0)
        return OK;
    return index_walk(server->index, background_scrub->prefix, background_scrub->position + 1,
                      WALK_FORWARDS, check_synchrun, background_scrub);
}

static status advance(const struct server_context *server, const struct map *map,
                      struct scrub_position *mark, uint64_t max_bytes, uint64_t *checked_bytes)
{
    const Pb__Supernode *supernode = map_supernode(map, map_route(map, mark->route));
    struct background_scrub background_scrub = {server, supernode, supernode_prefix(supernode),
                                                .position = mark->position, .max_bytes = max_bytes};
    status code = check_some(&background_scrub);
    holdings_free(&background_scrub.holdings);
    buffer_free(&background_scrub.bytes);
    free(background_scrub.damages.items);
    *checked_bytes = background_scrub.checked_bytes;
    TRY(code);
    bool passes_mark = background_scrub.position / SYNCHRUNS_BETWEEN_MARKS !=
                       mark->position / SYNCHRUNS_BETWEEN_MARKS;
    mark->position = background_scrub.has_more ? background_scrub.position : 0;
    if (!background_scrub.has_more) {
        mark->route = prefix_last(background_scrub.prefix) + 1;
        mark->is_done = mark->route == 0;
    }
    if (mark->is_done)
        env_log(server->env, LOG_INFO, "the scrub has checked all of this server's disks");
    return index_put_scrub_position(server->index, mark, passes_mark || mark->is_done);
}

status background_scrub_step(const struct server_context *server, uint64_t max_bytes,
                             uint64_t *checked_bytes, bool *busy)
{
    struct scrub_position mark;
    int64_t wall_ns = env_wall_ns(server->env);
    *busy = false;
    *checked_bytes = 0;
    TRY(index_get_scrub_position(server->index, &mark));
    /* A new server has nothing to check yet. One whose clock was set back begins to count anew. */
    if (mark.began_ns == 0 || (mark.is_done && mark.began_ns > wall_ns))
        return index_put_scrub_position(server->index,
                                        &(struct scrub_position){wall_ns, true, 0, 0}, true);

    struct map *map = coordinator_map(server->coordinator);
    if (mark.is_done &&
        (uint64_t)(wall_ns - mark.began_ns) / SECOND_NS >= map_tuning(map).scrub_seconds)
        mark = (struct scrub_position){.began_ns = wall_ns};
    for (size_t i = 0; !mark.is_done && !mark.route && !mark.position && i < server->disks->count;
         i++)
        if (coordinator_disk_is_up(server->coordinator, server->disks->items[i]->number) &&
            disk_repair_label(server->disks->items[i], map, &(uint64_t){0}) != OK)
            env_log(server->env, LOG_WARNING, "cannot mend a label: %s", error_message());
    *busy = !mark.is_done;
    status code = *busy ? advance(server, map, &mark, max_bytes, checked_bytes) : OK;
    map_release(map);
    return code;
}
