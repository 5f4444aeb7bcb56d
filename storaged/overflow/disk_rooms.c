#include "storaged/overflow/disk_rooms.h"

#include "storaged/chain/writer_term.h"
#include "storaged/disk/disk_space.h"

enum {
    /* A disk wants room for this many reserves, which is four times as many containers. */
    WANTED_RESERVES = 2,
    /* Room is ample with this part of the capacity to spare, so that the next backup does not
     * push out again what has just come back. */
    AMPLE_PART = 8,
    LEAST_GAIN_BYTES = 256 << 10
};

static status add_rooms(struct disk_rooms *rooms, const struct map *map)
{
    while (rooms->count < map_disk_count(map))
        TRY(ARRAY_PUSH(rooms, (struct disk_room){0}));
    return OK;
}

static status measure(struct disk_rooms *rooms, const struct server_context *server,
                      const struct map *map, uint32_t disk)
{
    struct disk_status found = {.state = DISK_ABSENT};
    if (map_disk_serves(map, disk) && coordinator_disk_is_up(server->coordinator, disk))
        TRY(server->transport->disk->describe(server->transport, disk, &found));
    uint64_t wanted_bytes = WANTED_RESERVES * disk_reserve_of(found.capacity_bytes);
    rooms->items[disk] = (struct disk_room){
        found.state == DISK_OK && found.intake != INTAKE_READ_ONLY, found.room_bytes, wanted_bytes,
        wanted_bytes + found.capacity_bytes / AMPLE_PART};
    return OK;
}

status rooms_measure(struct disk_rooms *rooms, const struct server_context *server)
{
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    TRY(add_rooms(rooms, map));
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        TRY(measure(rooms, server, map, disk));
    return OK;
}

status rooms_measure_some(struct disk_rooms *rooms, const struct server_context *server,
                          const struct disk_numbers *disks, size_t most, size_t *turn)
{
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    TRY(add_rooms(rooms, map));
    for (size_t i = 0; i < MIN(most, disks->count); i++)
        TRY(measure(rooms, server, map, disks->items[(*turn)++ % disks->count]));
    return OK;
}

status rooms_list_disks(struct chain *chain, struct disk_numbers *disks)
{
    struct view *view;
    status code = chain_view(chain, false, &view);
    if (code != OK)
        return code == ERR_MEMORY ? code : OK;
    for (size_t i = 0; code == OK && i < view->holdings.count; i++)
        if (!disk_numbers_have(disks, view->holdings.items[i].disk))
            code = ARRAY_PUSH(disks, view->holdings.items[i].disk);
    view_release(view);
    return code;
}

bool rooms_gain_by_move(const struct disk_rooms *rooms, uint32_t from, uint32_t to, uint64_t bytes)
{
    return rooms->items[to].serves && rooms->items[to].bytes > rooms->items[from].bytes + bytes +
                                                                   MAX(bytes / 2, LEAST_GAIN_BYTES);
}

bool rooms_need_spill(const struct disk_rooms *rooms, uint32_t disk)
{
    const struct disk_room *room = &rooms->items[disk];
    for (uint32_t host = 0; room_is_nearly_full(room) && host < rooms->count; host++)
        if (rooms_gain_by_move(rooms, disk, host, 0))
            return true;
    return false;
}

bool rooms_reserve(struct disk_rooms *rooms, struct chain *chain, struct rebuild_items *todo)
{
    SCOPED_MAP *map = coordinator_map(chain->server->coordinator);
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    bool is_nearly_full = false;
    for (size_t i = 0; supernode && i < todo->count; i++) {
        for (unsigned c = 0; c < supernode->n_components; c++) {
            uint32_t home = component_home(supernode->components[c]), bytes = todo->items[i].bytes;
            if (!(todo->items[i].lacking & bit(c)) || home >= rooms->count ||
                !rooms->items[home].serves)
                continue;
            struct disk_room *room = &rooms->items[home];
            if (room->bytes < bytes)
                todo->count = MAX(i, 1);
            room->bytes -= MIN(room->bytes, bytes);
            is_nearly_full |= room->bytes < room->wanted_bytes;
        }
    }
    return is_nearly_full;
}
