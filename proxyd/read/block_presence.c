#include "proxyd/read/block_presence.h"

#include <stdlib.h>

struct probe_call {
    struct proxy *proxy;
    Pb__ChainQuery query;
    const struct address *addresses;
    size_t count;
    struct presence *out;
};

static status probe_share(void *context, const struct routed_addresses *share)
{
    const struct probe_call *call = context;
    struct transport *transport = call->proxy->transport;
    struct presence *answers = calloc(share->count, sizeof *answers);
    if (!answers)
        return error_memory();
    status code = transport->chain->probe(transport, share->prefix, call->query, share->addresses,
                                          share->count, answers);
    for (size_t i = 0; i < share->count; i++)
        call->out[share->items[i]] = answers[i];
    free(answers);
    return code;
}

static status probe_all(void *context, struct map *map)
{
    const struct probe_call *call = context;
    return proxy_for_each_share(call->proxy, map, call->addresses, call->count, probe_share,
                                context);
}

status proxy_probe_copies(struct proxy *proxy, Pb__ChainQuery query,
                          const struct address *addresses, size_t count, struct presence *out)
{
    return proxy_with_map(proxy, probe_all,
                          &(struct probe_call){proxy, query, addresses, count, out});
}

static bool rests_on_base(const struct presence *presence)
{
    return presence->base.bytes[0] && (presence->whole_state < presence->state ||
                                       presence->whole_redundancy < presence->redundancy);
}

static void limit_by_base(struct presence *presence, const struct presence *base)
{
    uint8_t state = MIN(presence->state, MAX(base->whole_state, PRESENCE_LOST));
    presence->state = MAX(presence->whole_state, state);
    presence->redundancy =
        MAX(presence->whole_redundancy, MIN(presence->redundancy, base->whole_redundancy));
}

static status limit_by_bases(struct proxy *proxy, Pb__ChainQuery query,
                             const struct addresses *bases, struct presence *presences)
{
    struct presence *answers = calloc(bases->count, sizeof *answers);
    /* A base that is condemned is revived with, or by, any delta that is not. */
    query.generation = 0;
    status code = answers ? proxy_probe_copies(proxy, query, bases->items, bases->count, answers)
                          : error_memory();
    for (size_t i = 0; code == OK && i < bases->count; presences++)
        if (rests_on_base(presences))
            limit_by_base(presences, &answers[i++]);
    free(answers);
    return code;
}

status proxy_probe(struct proxy *proxy, Pb__ChainQuery query, const struct address *addresses,
                   size_t count, struct presence *out)
{
    struct addresses bases = {0};
    status code = proxy_probe_copies(proxy, query, addresses, count, out);
    for (size_t i = 0; code == OK && i < count; i++)
        if (rests_on_base(&out[i]))
            code = ARRAY_PUSH(&bases, out[i].base);
    if (code == OK && bases.count)
        code = limit_by_bases(proxy, query, &bases, out);
    free(bases.items);
    return code;
}

status proxy_check(struct proxy *proxy, Pb__ChainQuery query, const struct address *addresses,
                   size_t count, status *results)
{
    struct presence *answers = calloc(count + 1, sizeof *answers);
    if (!answers)
        return error_memory();
    status code = proxy_probe(proxy, query, addresses, count, answers);
    for (size_t i = 0; i < count; i++)
        results[i] = answers[i].state == PRESENCE_ABSENT ? ERR_MISSING
                     : answers[i].state == PRESENCE_LOST ? ERR_CORRUPT
                                                         : OK;
    free(answers);
    return code;
}
