#include "sim/fake_etcd.h"

#include "cluster/map/supernode_load.h"
#include "sim/fake_network.h"
#include "sim/machine.h"

#include <stdio.h>

struct member {
    struct consensus consensus;
    struct accord *accord;
    const struct machine *machine;
    uint32_t server;
    bool has_announced;
    int64_t watched; /* the moment up to which its watch has reported */
};

enum {
    NUMBER_BYTES = sizeof(int64_t),
    LOST_EVENT_ODDS = 8
};

static struct member *member_of(struct consensus *consensus)
{
    return CONTAINER_OF(consensus, struct member, consensus);
}

/* One way of a call. */
static status travel(const struct member *member)
{
    sleep_ns(pick_ns(0, (one_in(weather.late) ? 2000 : 2) * MILLISECOND_NS));
    if (!member->accord->is_down && !member->machine->is_cut_from_etcd && !one_in(weather.lost))
        return OK;
    stage_count(EVENT_ETCD_AWAY, 1);
    sleep_ns(pick_ns(0, 2 * SECOND_NS));
    return error_new(ERR_UNAVAILABLE, "etcd does not answer");
}

static void count_message(const struct member *member, size_t bytes)
{
    if (member->accord->listener)
        member->accord->listener(member->machine, bytes);
}

static void end_leases(struct accord *accord)
{
    int64_t time_ns = now_ns();
    for (size_t i = 0; i < accord->leases.count; i++) {
        struct lease *lease = &accord->leases.items[i];
        if (lease->ends_ns && lease->ends_ns <= time_ns) {
            lease->ends_ns = 0;
            accord->moment++;
        }
    }
}

static status read_accord(struct consensus *consensus, int64_t known_revision,
                          struct consensus_state *out)
{
    struct accord *accord = member_of(consensus)->accord;
    TRY(travel(member_of(consensus)));
    end_leases(accord);
    out->revision = accord->revision;
    out->moment = accord->moment;
    out->announcements.count = 0;
    buffer_clear(&out->map);
    buffer_clear(&out->bytes);
    if (known_revision != accord->revision)
        buffer_put(&out->map, accord->bytes.data, accord->bytes.size);
    for (size_t i = 0; i < accord->leases.count; i++) {
        const struct lease *lease = &accord->leases.items[i];
        struct announcement said = {lease->server, (uint32_t)out->bytes.size,
                                    (uint32_t)lease->announcement.size};
        if (!lease->ends_ns)
            continue;
        TRY(ARRAY_PUSH(&out->announcements, said));
        buffer_put(&out->bytes, lease->announcement.data, lease->announcement.size);
    }
    count_message(member_of(consensus), NUMBER_BYTES + out->map.size + out->bytes.size);
    return travel(member_of(consensus));
}

static status confirm(struct consensus *consensus, struct consensus_state *agreed, bool *holds)
{
    struct member *member = member_of(consensus);
    TRY(travel(member));
    end_leases(member->accord);
    *holds = agreed->moment == member->accord->moment;
    count_message(member, NUMBER_BYTES);
    return travel(member);
}

/* It loses events far more often than etcd does. */
static bool has_news(struct consensus *consensus, int64_t moment)
{
    struct member *member = member_of(consensus);
    struct accord *accord = member->accord;
    if (accord->is_down || member->machine->is_cut_from_etcd)
        return false;
    end_leases(accord);
    if (member->watched == accord->moment)
        return false;
    for (; member->watched && member->watched < accord->moment; member->watched++)
        count_message(member, NUMBER_BYTES);
    member->watched = accord->moment;
    return accord->moment > moment && !one_in(LOST_EVENT_ODDS);
}

/* Each supernode's prefix and term, and each component's disks; a stand-in has a star. */
static void tell_map(const struct map *map)
{
    for (size_t i = 0; stage.is_verbose && i < map_supernode_count(map); i++) {
        const Pb__Supernode *supernode = map_supernode(map, i);
        char line[512] = "";
        for (size_t c = 0, at = 0; c < supernode->n_components; c++) {
            const Pb__Component *component = supernode->components[c];
            for (size_t s = 0; s < component->n_stays && at < sizeof line; s++)
                at += (size_t)snprintf(line + at, sizeof line - at, "%c%u%s", s ? '>' : ' ',
                                       component->stays[s]->disk,
                                       component->stays[s]->standing_in_since_ns ? "*" : "");
        }
        stage_say("map: %02x/%u in term %u is on%s%s", (unsigned)(supernode->prefix_bits >> 56),
                  supernode->prefix_length, supernode->term, line,
                  supernode->may_overflow ? ", and overflows" : "");
    }
}

static status swap(struct consensus *consensus, int64_t revision, struct slice map)
{
    struct accord *accord = member_of(consensus)->accord;
    TRY(travel(member_of(consensus)));
    count_message(member_of(consensus), map.size);
    if (revision != accord->revision)
        return error_new(ERR_EXISTS, "another change came first");
    size_t supernodes = accord->map ? map_supernode_count(accord->map) : 0;
    bool is_weighed = accord->map && load_of(accord->map).routed_bytes;
    accord->revision++;
    accord->moment++;
    buffer_clear(&accord->bytes);
    buffer_put(&accord->bytes, map.data, map.size);
    map_release(accord->map);
    require(map_decode(map, &accord->map));
    stage_count(is_weighed ? EVENT_WEIGHED_SPLIT : EVENT_SPLIT,
                map_supernode_count(accord->map) > supernodes && supernodes &&
                    map_supernode(accord->map, 0)->term);
    tell_map(accord->map);
    stage_digest(crc32c(0, map.data, map.size));
    status code = travel(member_of(consensus));
    stage_count(EVENT_ETCD_REPLY_LOST, code != OK);
    return code;
}

static struct lease *lease_of(const struct member *member)
{
    struct accord *accord = member->accord;
    for (size_t i = 0; i < accord->leases.count; i++)
        if (accord->leases.items[i].server == member->server)
            return &accord->leases.items[i];
    require(ARRAY_PUSH(&accord->leases, (struct lease){.server = member->server}));
    return &accord->leases.items[accord->leases.count - 1];
}

static status announce(struct consensus *consensus, uint32_t server, struct slice announcement)
{
    struct member *member = member_of(consensus);
    TRY(travel(member));
    member->server = server;
    member->has_announced = true;
    end_leases(member->accord);
    struct lease *lease = lease_of(member);
    bool is_new =
        !lease->ends_ns || slice_compare(buffer_slice(&lease->announcement), announcement) != 0;
    member->accord->moment += is_new;
    count_message(member, NUMBER_BYTES + (is_new ? announcement.size : 0));
    lease->ends_ns = now_ns() + LEASE_SECONDS * SECOND_NS;
    buffer_clear(&lease->announcement);
    buffer_put(&lease->announcement, announcement.data, announcement.size);
    return OK;
}

static void withdraw(struct consensus *consensus)
{
    struct member *member = member_of(consensus);
    if (member->has_announced && travel(member) == OK) {
        lease_of(member)->ends_ns = 0;
        member->accord->moment++;
    }
}

static void leave(struct consensus *consensus)
{
    free(member_of(consensus));
}

struct consensus *accord_join(struct accord *accord)
{
    static const struct consensus_ops ops = {read_accord, confirm,  has_news, swap,
                                             announce,    withdraw, leave,    NULL};
    struct member *member = malloc(sizeof *member);
    ASSERT(member);
    *member = (struct member){
        {&ops}, accord, .machine = machine_of(simulation_process(stage.simulation))};
    return &member->consensus;
}
