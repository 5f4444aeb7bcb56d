/* Faults that last until the store has shown that it works beside them. Nothing else is wrong
 * meanwhile, so no step may fail. */
#include "proto/storage.pb-c.h"
#include "sim/fake_names.h"
#include "sim/operator.h"
#include "sim/world.h"

#include <string.h>

static const int64_t longest_wait_ns = 300 * SECOND_NS;

static void work(struct world *world, sherd_store *store)
{
    struct model *model = &world->model;
    struct status_summary summary;
    if (model->count + 2 <= MODEL_MOST_ITEMS) {
        require(model_store_dag(model, store, 0));
        require(model_store_stream(model, store));
    }
    for (unsigned i = 0; i < 2 && model_pick(model, FATE_LIVE); i++)
        require(model_read(model_pick(model, FATE_LIVE), store));
    require(operator_status(store, &summary));
}

static struct member *pick_node(struct world *world)
{
    return &world->home.members[pick(world->home.shape.nodes)];
}

/* ---- A sick server ---- */

struct standing {
    bool is_leased, names_trouble, has_stepped_down;
    uint64_t boot;
};

static struct standing standing_of(const struct member *node)
{
    const struct accord *accord = &node->cluster->accord;
    struct standing standing = {0};
    for (size_t i = 0; i < accord->leases.count; i++) {
        const struct lease *lease = &accord->leases.items[i];
        Pb__Announcement *said;
        if (lease->server >= map_server_count(accord->map) || lease->ends_ns <= now_ns() ||
            strcmp(map_server(accord->map, lease->server)->address, node->address) != 0)
            continue;
        require(message_unpack(&pb__announcement__descriptor, buffer_slice(&lease->announcement),
                               &said));
        standing =
            (struct standing){true, *said->trouble != '\0', said->has_stepped_down, said->boot};
        message_free(said);
    }
    return standing;
}

static void await_recovery(const struct member *node)
{
    int64_t until_ns = now_ns() + longest_wait_ns;
    for (struct standing now; now = standing_of(node), !now.is_leased || now.names_trouble;) {
        if (now_ns() > until_ns)
            violation("%s does not recover", node->machine.name);
        sleep_ns(200 * MILLISECOND_NS);
    }
}

/* For a sickness that is still there, and that the server has met. */
static void check_it_keeps_still(struct world *world, sherd_store *store, const struct member *node)
{
    sleep_ns(4 * SECOND_NS);
    struct standing before = standing_of(node);
    work(world, store);
    sleep_ns(4 * SECOND_NS);
    struct standing after = standing_of(node);
    if (!after.names_trouble)
        violation("%s does not say what is wrong with it", node->machine.name);
    if (!before.has_stepped_down && (after.has_stepped_down || after.boot != before.boot))
        violation("%s comes and goes", node->machine.name);
    stage_count(after.has_stepped_down ? EVENT_STEPPED_DOWN : EVENT_INDEX_IN_MEMORY, 1);
}

static void work_beside_sick_server(struct world *world, sherd_store *store)
{
    struct member *node = pick_node(world);
    await_recovery(node);
    enum sickness sickness = node->machine.sickness = 1 + pick(SICKNESSES - 1);
    stage_say("%s has sickness %d for long", node->machine.name, sickness);
    work(world, store);
    /* A server with no share of the work meets no fault, and a damaged index is soon rebuilt. */
    sleep_ns(3 * SECOND_NS);
    if (sickness != SICK_INDEX_DAMAGE && standing_of(node).names_trouble)
        check_it_keeps_still(world, store, node);
    node->machine.sickness = SICK_NOT;
    await_recovery(node);
}

/* Clients know the other proxy too. */
static void work_beside_sick_proxy(struct world *world, sherd_store *store)
{
    struct cluster *home = &world->home;
    for (unsigned i = 0; home->shape.proxies > 1 && i < home->shape.proxies; i++) {
        struct machine *proxy = &home->members[home->shape.nodes + i].machine;
        stage_say("%s is short of memory", proxy->name);
        proxy->sickness = SICK_NO_MEMORY;
        work(world, store);
        proxy->sickness = SICK_NOT;
    }
}

/* ---- The network ---- */

/* Clients know the other proxy too. */
static void work_beside_cut_off_proxy(struct world *world, sherd_store *store)
{
    struct cluster *home = &world->home;
    if (home->shape.proxies < 2)
        return;
    struct machine *proxy = &home->members[home->shape.nodes + pick(2)].machine;
    stage_say("%s reaches few storage servers", proxy->name);
    for (unsigned i = pick(2); i < home->shape.nodes; i++)
        home->members[i].machine.cut_caller = proxy;
    stage_count(EVENT_PROXY_CUT_OFF, 1);
    sleep_ns(pick_ns(0, 15 * SECOND_NS));
    for (unsigned i = 0; i < 2 && model_pick(&world->model, FATE_LIVE); i++)
        require(model_read(model_pick(&world->model, FATE_LIVE), store));
    work(world, store);
    for (unsigned i = 0; i < home->shape.nodes; i++)
        home->members[i].machine.cut_caller = NULL;
}

static void work_without(struct world *world, sherd_store *store, struct member *node)
{
    stage_say("killing %s", node->machine.name);
    machine_kill(&node->machine, INDEX_BEHIND);
    work(world, store);
}

static void work_over_slow_links(struct world *world, sherd_store *store)
{
    struct machine *client = machine_of(simulation_process(stage.simulation));
    int64_t delay_ns = one_in(2) ? LONGEST_LINK_DELAY_NS : pick_ns(0, LONGEST_LINK_DELAY_NS);
    bool has_slow_servers = !one_in(3);
    stage_say("a round trip to %s takes %.2f s", has_slow_servers ? "any machine" : "a client",
              2 * (double)delay_ns / SECOND_NS);
    client->link_delay_ns = delay_ns;
    for (unsigned i = 0; has_slow_servers && i < world->home.count; i++)
        world->home.members[i].machine.link_delay_ns = delay_ns;
    struct member *node = pick_node(world);
    if (one_in(2)) {
        work_without(world, store, node);
        member_start(node);
    } else {
        work(world, store);
        require(operator_collect(store, &(Pb__GcProgress){.abandons = true}));
    }
    client->link_delay_ns = 0;
    for (unsigned i = 0; i < world->home.count; i++)
        world->home.members[i].machine.link_delay_ns = 0;
}

static void work_without_names(struct world *world, sherd_store *store)
{
    struct member *node = pick_node(world);
    name_trouble = one_in(2) ? NAMES_FAIL : NAMES_HANG;
    stage_say("the name server has trouble %d for long", name_trouble);
    work_without(world, store, node);
    /* It knows no address until the name server is back. */
    member_start(node);
    sleep_ns(pick_ns(0, 5 * SECOND_NS));
    work(world, store);
    name_trouble = NAMES_WORK;
}

void work_beside_lasting_fault(struct world *world, sherd_store *store)
{
    static void (*const faults[])(struct world *, sherd_store *) = {
        work_beside_sick_server,   work_beside_sick_server, work_beside_sick_server,
        work_beside_cut_off_proxy, work_over_slow_links,    work_without_names,
        work_beside_sick_proxy};
    faults[stage.seed % COUNT_OF(faults)](world, store);
}
