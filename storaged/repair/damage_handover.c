#include "storaged/repair/damage_handover.h"

#include <stdlib.h>

enum {
    SYNCHRUNS_AT_ONCE = 64
};

static status send_notes(const struct server_context *server, struct prefix prefix,
                         struct damages *damages, bool *has_sent)
{
    for (unsigned i = 0; i < SYNCHRUNS_AT_ONCE; i++) {
        TRY(index_get_first_damage(server->index, prefix, damages));
        if (damages->count == 0)
            break;
        TRY(server->transport->chain->note_damage(server->transport, prefix, 0, damages->items,
                                                  damages->count));
        TRY(index_note_damage(server->index, prefix, damages->items[0].copy.position, NULL, 0));
        *has_sent = true;
    }
    return OK;
}

status damage_hand_over(const struct server_context *server, const struct map *map, bool *has_sent)
{
    bool has_any = false;
    TRY(server->has_peers ? index_has_any_damage(server->index, &has_any) : OK);
    struct damages damages = {0};
    struct error failure = {0};
    for (size_t i = 0; has_any && i < map_supernode_count(map); i++) {
        const Pb__Supernode *supernode = map_supernode(map, i);
        uint32_t writer = supernode_writer_disk(supernode);
        if (!disk_list_find(server->disks, writer) &&
            coordinator_disk_is_in_place(server->coordinator, writer))
            error_keep(&failure,
                       send_notes(server, supernode_prefix(supernode), &damages, has_sent));
    }
    free(damages.items);
    return error_raise(&failure);
}
