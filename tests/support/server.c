#include "support/server.h"

void server_open(struct rig *rig, struct server *out)
{
    assert_ok(local_open(&rig->env, rig->location, &out->local));
    assert_ok(storage_open(&rig->env, local_coordinator(out->local), NULL, local_disks(out->local),
                           local_folder(out->local), &out->storage));
}

void server_close(struct server *server)
{
    storage_close(server->storage);
    local_close(server->local);
}
