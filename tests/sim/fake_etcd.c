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

static status read_accord(struct consensus *consensus, int64_t known_revision,
                          struct consensus_state *out)
{
    const struct accord *accord = member_of(consensus)->accord;
    TRY(travel(member_of(consensus)));
    out->revision = accord->revision;
    out->announcements.count = 0;
    buffer_clear(&out->map);
    buffer_clear(&out->bytes);
    if (known_revision != accord->revision)
        buffer_put(&out->map, accord->bytes.data, accord->bytes.size);
    for (size_t i = 0; i < accord->leases.count; i++) {
        const struct lease *lease = &accord->leases.items[i];
        struct announcement said = {lease->server, (uint32_t)out->bytes.size,
                                    (uint32_t)lease->announcement.size};
        if (lease->ends_ns <= now_ns())
            continue;
        TRY(ARRAY_PUSH(&out->announcements, said));
        buffer_put(&out->bytes, lease->announcement.data, lease->announcement.size);
    }
    return travel(member_of(consensus));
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
    if (revision != accord->revision)
        return error_new(ERR_EXISTS, "another change came first");
    size_t supernodes = accord->map ? map_supernode_count(accord->map) : 0;
    bool is_weighed = accord->map && load_of(accord->map).routed_bytes;
    accord->revision++;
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
    struct lease *lease = lease_of(member);
    lease->ends_ns = now_ns() + LEASE_SECONDS * SECOND_NS;
    buffer_clear(&lease->announcement);
    buffer_put(&lease->announcement, announcement.data, announcement.size);
    return OK;
}

static void withdraw(struct consensus *consensus)
{
    if (member_of(consensus)->has_announced && travel(member_of(consensus)) == OK)
        lease_of(member_of(consensus))->ends_ns = 0;
}

static void leave(struct consensus *consensus)
{
    free(member_of(consensus));
}

struct consensus *accord_join(struct accord *accord)
{
    static const struct consensus_ops ops = {read_accord, swap, announce, withdraw, leave};
    struct member *member = malloc(sizeof *member);
    ASSERT(member);
    *member = (struct member){
        {&ops}, accord, .machine = machine_of(simulation_process(stage.simulation))};
    return &member->consensus;
}
