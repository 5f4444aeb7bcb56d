#include "storaged/repair/background_scrub.h"

#include "storaged/chain/readback.h"

#include <stdlib.h>

enum {
    /* Progress is made durable at the end of a round, and after about this many synchruns. */
    SYNCHRUNS_BETWEEN_SYNCS = 1024,
    /* However often scrubs run, they change the map no more often than this. */
    RECORD_EVERY_SECONDS = 600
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

static status check_record(struct background_scrub *scrub, struct disk *disk, struct record_id id)
{
    unsigned width = (unsigned)scrub->supernode->n_components;
    buffer_clear(&scrub->bytes);
    status code = disk_read_record(disk, id, READ_FROM_MEDIUM, &scrub->bytes);
    scrub->checked_bytes += MAX(scrub->bytes.size, RECORD_ALIGNMENT);
    /* Spans run across a synchrun that the chain has passed over. */
    if (code == ERR_MISSING || code == ERR_MEMORY)
        return code == ERR_MEMORY ? code : OK;
    return readback_list_damage(code, buffer_slice(&scrub->bytes), id, width, &scrub->damages);
}

static status check_synchrun(void *context, const struct summary *summary, bool *stop)
{
    struct background_scrub *scrub = context;
    struct transport *transport = scrub->server->transport;
    if ((*stop = scrub->has_more = scrub->checked_bytes >= scrub->max_bytes))
        return OK;
    for (size_t i = 0; i < scrub->holdings.count; i++) {
        const struct holding *holding = &scrub->holdings.items[i];
        if (!spans_cover(&holding->spans, summary->position) ||
            (!scrub->supernode->may_overflow &&
             component_home(scrub->supernode->components[holding->component]) != holding->disk))
            continue;
        struct disk *disk = disk_list_find(scrub->server->disks, holding->disk);
        scrub->damages.count = 0;
        TRY(check_record(scrub, disk,
                         (struct record_id){scrub->prefix, summary->position, holding->component}));
        if (scrub->damages.count == 0)
            continue;
        env_log(scrub->server->env, LOG_WARNING, "the scrub found damage on disk %s", disk->path);
        TRY(transport->chain->note_damage(transport, scrub->prefix, 0, scrub->damages.items,
                                          scrub->damages.count));
    }
    scrub->position = summary->position;
    return OK;
}

static status check_some(struct background_scrub *scrub)
{
    const struct server_context *server = scrub->server;
    for (size_t i = 0; i < server->disks->count; i++)
        if (coordinator_disk_is_up(server->coordinator, server->disks->items[i]->number))
            TRY(disk_survey(server->disks->items[i], scrub->prefix, &scrub->holdings));
    if (scrub->holdings.count == 0)
        return OK;
    return index_walk(server->index, scrub->prefix, scrub->position + 1, WALK_FORWARDS,
                      check_synchrun, scrub);
}

static status record_round(void *context, struct map *draft)
{
    const struct server_context *server = context;
    int64_t now_seconds = env_wall_ns(server->env) / SECOND_NS;
    status code = ERR_UNCHANGED;
    for (size_t i = 0; i < server->disks->count; i++) {
        uint32_t number = server->disks->items[i]->number;
        if (number >= map_disk_count(draft) ||
            !coordinator_disk_is_up(server->coordinator, number) ||
            llabs(now_seconds - map_disk(draft, number)->scrubbed_seconds) < RECORD_EVERY_SECONDS)
            continue;
        map_disk(draft, number)->scrubbed_seconds = now_seconds;
        code = OK;
    }
    return code;
}

static void end_round(const struct server_context *server)
{
    env_log(server->env, LOG_INFO, "the scrub has checked all of this server's disks");
    status code = coordinator_change(server->coordinator, record_round, (void *)server);
    if (code != OK && code != ERR_UNCHANGED)
        env_log(server->env, LOG_INFO, "the scrub's time is not recorded: %s", error_message());
}

static status advance(const struct server_context *server, const struct map *map,
                      struct scrub_position *progress, uint64_t max_bytes, uint64_t *checked_bytes)
{
    const Pb__Supernode *supernode = map_supernode(map, map_route(map, progress->route));
    struct background_scrub scrub = {server, supernode, supernode_prefix(supernode),
                                     .position = progress->position, .max_bytes = max_bytes};
    status code = check_some(&scrub);
    holdings_free(&scrub.holdings);
    buffer_free(&scrub.bytes);
    free(scrub.damages.items);
    *checked_bytes = scrub.checked_bytes;
    TRY(code);
    bool is_time_to_sync =
        scrub.position / SYNCHRUNS_BETWEEN_SYNCS != progress->position / SYNCHRUNS_BETWEEN_SYNCS;
    progress->position = scrub.has_more ? scrub.position : 0;
    if (!scrub.has_more) {
        progress->route = prefix_last(scrub.prefix) + 1;
        progress->is_done = progress->route == 0;
    }
    if (progress->is_done)
        end_round(server);
    return index_put_scrub_position(server->index, progress, is_time_to_sync || progress->is_done);
}

status background_scrub_step(const struct server_context *server, uint64_t max_bytes,
                             uint64_t *checked_bytes, bool *busy)
{
    struct scrub_position progress;
    int64_t wall_ns = env_wall_ns(server->env);
    *busy = false;
    *checked_bytes = 0;
    TRY(index_get_scrub_position(server->index, &progress));
    /* A new server has nothing to check yet. One whose clock was set back begins to count anew. */
    if (progress.began_ns == 0 || (progress.is_done && progress.began_ns > wall_ns))
        return index_put_scrub_position(server->index,
                                        &(struct scrub_position){wall_ns, true, 0, 0}, true);

    SCOPED_MAP *map = coordinator_map(server->coordinator);
    if (progress.is_done &&
        (uint64_t)(wall_ns - progress.began_ns) / SECOND_NS >= map_tuning(map).scrub_seconds)
        progress = (struct scrub_position){.began_ns = wall_ns};
    for (size_t i = 0;
         !progress.is_done && !progress.route && !progress.position && i < server->disks->count;
         i++)
        if (coordinator_disk_is_up(server->coordinator, server->disks->items[i]->number) &&
            disk_repair_label(server->disks->items[i], map, &(uint64_t){0}) != OK)
            env_log(server->env, LOG_WARNING, "cannot repair a label: %s", error_message());
    *busy = !progress.is_done;
    return *busy ? advance(server, map, &progress, max_bytes, checked_bytes) : OK;
}
