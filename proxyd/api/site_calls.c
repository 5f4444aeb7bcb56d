/* The calls that only other sites, and the clients that deal with them, have a use for. */
#include "proxyd/api/api_private.h"

#include "proto/call_limits.h"

#include <string.h>

status serve_echo(struct visit *visit)
{
    size_t size = visit->request->limit;
    if (size > ECHO_BYTES)
        return error_new(ERR_INVALID, "an echo has at most %d bytes", ECHO_BYTES);
    uint8_t *bytes = size ? buffer_extend(visit->payload, size) : NULL;
    if (bytes)
        memset(bytes, 0, size);
    return OK;
}

static status check_port(const struct visit *visit)
{
    if (!visit->api->sites)
        return error_new(ERR_REFUSED, "only the proxy of a cluster deals with sites for others");
    return visit->grant.prefix[0]
               ? error_new(ERR_REFUSED, "the key '%s' has a prefix, and cannot use sites",
                           visit->grant.name)
               : OK;
}

status serve_reconcile(struct visit *visit)
{
    TRY(check_port(visit));
    return visit->api->sites->settle(visit->api->sites,
                                     visit->grant.role == ROLE_READ ? 0 : visit->request->sequence);
}

status visit_relay(struct visit *visit, uint32_t kind, struct reply reply)
{
    struct slice route = slice_of_field(visit->request->route);
    TRY(check_port(visit));
    if (visit->grant.role == ROLE_WRITE ||
        (kind != PB__PROXY_CALL__PROXY_READ && kind != PB__PROXY_CALL__PROXY_CHECK))
        return error_new(ERR_REFUSED, "only reads are passed on to another site");
    if (route.size % ID_BYTES || route.size > (size_t)ROUTE_SITES * ID_BYTES)
        return error_new(ERR_INVALID, "a route names at most %d sites", ROUTE_SITES);
    Pb__ProxyRequest onward = PB__PROXY_REQUEST__INIT;
    onward.list = visit->request->list;
    onward.is_foreign = true;
    onward.route = field_borrow((struct slice){route.data + ID_BYTES, route.size - ID_BYTES});
    struct buffer body = {0};
    status code = message_pack(&onward.base, &body);
    if (code == OK)
        code =
            visit->api->sites->relay(visit->api->sites, route.data,
                                     &(struct request){kind, .body = buffer_slice(&body)}, reply);
    buffer_free(&body);
    /* We are available, and the caller is to try another way at once. */
    return code == ERR_UNAVAILABLE ? ERR_IO : code;
}

/* The key of a snapshot's placeholder or later residence, as docs/internals/sites.md lays them out.
 * Such a root is read in place of the snapshot's first, and is forgotten together with it. */
static bool stands_for_a_snapshot(struct slice key)
{
    size_t name_bytes = strnlen((const char *)key.data, key.size);
    size_t rest_at = name_bytes + sizeof "s" + 2 * sizeof(uint64_t);
    if (key.size <= rest_at || key.data[name_bytes + 1] != 's')
        return false;
    return key.data[rest_at] == 'p'
               ? key.size == rest_at + 1
               : key.data[rest_at] == 'r' && key.size == rest_at + 1 + sizeof(uint32_t);
}

/* What a store's own log and settings say is believed, so only an admin writes those. */
status visit_check_sites_key(const struct visit *visit)
{
    struct slice key = slice_of_field(visit->request->key);
    size_t kind_at = SITES_KEY_PREFIX.size;
    bool replaces = visit->grant.role == ROLE_WRITE && stands_for_a_snapshot(key);
    if ((!is_sites_key(key) && !replaces) || visit->grant.role == ROLE_ADMIN)
        return OK;
    if (visit->grant.role == ROLE_SITE && key.size > kind_at + ID_BYTES &&
        key.data[kind_at] == SITES_LOG &&
        memcmp(key.data + kind_at + 1, visit->proxy->info.id, ID_BYTES) != 0)
        return OK;
    return error_new(ERR_REFUSED, "'%s' is a %s key, and cannot write this record of the sites",
                     visit->grant.name, role_name(visit->grant.role));
}
