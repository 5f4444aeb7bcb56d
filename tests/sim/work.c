/* What the clients of a simulated cluster do. */
#include "sim/operator.h"
#include "sim/world.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    MOST_SUPERNODES = 4,
    MOST_ADDED_DISKS = 2
};

status world_add_disk(struct world *world, sherd_store *store, const struct member *node)
{
    char path[32];
    (void)snprintf(path, sizeof path, "/added-%u", world->disks_added++);
    stage_say("adding %s to %s", path, node->machine.name);
    TRY(admin_add_disk(store, node->machine.name, path, 0));
    stage_count(EVENT_NEW_DISK, 1);
    return OK;
}

/* Without a passphrase, so that a proxy that restarts needs no file. */
static status change_key(const struct world *world, sherd_store *store, bool reseals)
{
    stage_say("starting a new sealing key");
    TRY(admin_set_passphrase(store, (struct slice){0}));
    stage_count(EVENT_NEW_KEY, 1);
    if (!reseals)
        return OK;
    Pb__ResealProgress first = {0}, second = {0};
    stage_say("resealing");
    status code = operator_reseal(store, &first);
    stage_count(EVENT_RESEALED, first.resealed_blocks);
    TRY(code);
    if (!world->is_calm || !reseal_is_complete(&first))
        return OK;
    while (second.stage < RESEAL_PURGING)
        TRY(admin_reseal_step(store, &second));
    if (second.key == first.key && second.resealed_blocks)
        violation("%" PRIu64 " blocks have an old key after a reseal", second.resealed_blocks);
    return OK;
}

static status administer(struct world *world, sherd_store *store)
{
    const struct cluster *home = &world->home;
    unsigned choice = pick(20);
    /* A lopsided store splits by its weights. */
    if (choice < 2 && !stage.is_lopsided && !world->splits &&
        map_supernode_count(home->accord.map) < MOST_SUPERNODES) {
        world->splits++;
        return operator_split(store);
    }
    if (choice == 2 && world->disks_added < MOST_ADDED_DISKS)
        return world_add_disk(world, store, &home->members[pick(home->shape.nodes)]);
    if (choice == 3)
        return operator_rebuild(store, one_in(2) ? REBUILD_ALL : REBUILD_MOVE);
    if (choice == 4 || choice == 5)
        return change_key(world, store, choice == 5);
    /* Each run rewrites every container, which is most of a seed's time. */
    sleep_ns(pick_ns(0, 3 * SECOND_NS));
    stage_say("collecting");
    return operator_collect(store, &(Pb__GcProgress){.abandons = !world->is_calm && one_in(4)});
}

static status act(struct client *client, sherd_store *store)
{
    struct world *world = client->world;
    struct model *model = &world->model;
    struct item *item;
    unsigned choice = pick(100);
    if (client->number == 0 && choice < 40)
        return administer(world, store);
    if (client->number == 1 && choice < 10)
        return model_store_volume(model, store, 1 + pick(2));
    if ((choice = pick(100)) < 30 && (item = model_pick(model, FATE_LIVE)))
        return model_forget(item, store);
    if (choice < 45 && (item = model_pick(model, one_in(4) ? FATE_FORGOTTEN : FATE_LIVE)))
        return model_read(item, store);
    if (model->count == MODEL_MOST_ITEMS)
        return OK;
    if (choice > 88)
        return model_store_stream(model, store);
    if (choice > 76)
        return model_store_dag_reusing(model, store);
    status code = model_store_dag(model, store, one_in(2) ? 0 : SECOND_NS);
    stage_count(EVENT_JOB_REFUSED, code == ERR_MISSING);
    return code;
}

static void work(void *argument)
{
    struct client *client = argument;
    struct world *world = client->world;
    sherd_store *store = NULL;
    while (world->is_working) {
        status code = store ? act(client, store)
                            : operator_open(world->home.location, world->home.key_file, NULL,
                                            world->is_calm ? 30 : 1 + pick(20), &store);
        if (code != OK && (world->is_calm || code == ERR_INVALID || code == ERR_NEWER))
            violation("%s failed with no fault to blame: %s", client->machine.name,
                      error_message());
        if (code != OK)
            stage_say("%s failed with %d: %s", client->machine.name, code, error_message());
        sleep_ns(pick_ns(0, one_in(2) ? SECOND_NS : 10 * MILLISECOND_NS));
    }
    sherd_close(store);
    client->machine.process = NULL;
}

void client_start(struct client *client)
{
    machine_start(&client->machine, work, client);
}
