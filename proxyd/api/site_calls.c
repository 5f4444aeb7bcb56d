#include "proxyd/api/site_calls.h"

#include "proto/call_limits.h"

#include <string.h>

static status serve_echo(struct api_request *in)
{
    const Pb__EchoRequest *request = in->call->request;
    size_t size = request->size;
    if (size > ECHO_BYTES)
        return error_new(ERR_INVALID, "an echo has at most %d bytes", ECHO_BYTES);
    uint8_t *bytes = size ? buffer_extend(in->call->payload, size) : NULL;
    if (bytes)
        memset(bytes, 0, size);
    return OK;
}

static status check_port(const struct api_request *in)
{
    if (!in->api->settings.sites)
        return error_new(ERR_REFUSED, "only the proxy of a cluster deals with sites for others");
    return in->grant.prefix[0]
               ? error_new(ERR_REFUSED, "the key '%s' has a prefix, and cannot use sites",
                           in->grant.name)
               : OK;
}

static status serve_reconcile(struct api_request *in)
{
    const Pb__ReconcileRequest *request = in->call->request;
    struct site_interface *sites = in->api->settings.sites;
    TRY(check_port(in));
    return sites->reconcile(sites, in->grant.role == ROLE_READ ? 0 : request->past_sequence);
}

const struct api_handler site_handlers[] = {
    {&pb__echo_request__descriptor, serve_echo, "measure the link", READERS, READS},
    {&pb__reconcile_request__descriptor, serve_reconcile, "sync", READERS, READS},
    {0},
};

/* The call itself is sent on, under a new header, so the next site's reply becomes ours without a
 * copy. Of the request, only the addresses travel. */
status request_relay(struct api_request *in)
{
    struct rpc *call = in->call;
    const Pb__ProxyHeader *header = in->header;
    struct site_interface *sites = in->api->settings.sites;
    bool is_read = call->method->input == &pb__read_blocks_request__descriptor;
    bool is_check = call->method->input == &pb__check_blocks_request__descriptor;
    TRY(check_port(in));
    if (in->grant.role == ROLE_WRITE || (!is_read && !is_check))
        return error_new(ERR_REFUSED, "only reads are passed on to another site");
    if (header->n_route > ROUTE_SITES)
        return error_new(ERR_INVALID, "a route names at most %d sites", ROUTE_SITES);
    if (header->route[0].len != ID_BYTES)
        return field_out_of_range();
    if (is_read)
        ((Pb__ReadBlocksRequest *)call->request)->wants_deltas = false;
    else
        ((Pb__CheckBlocksRequest *)call->request)->n_without_disks = 0;
    Pb__ProxyHeader *onward = call->header = arena_message(in->arena, proxy_api.header);
    onward->is_cross_site = true;
    onward->route = header->route + 1;
    onward->n_route = header->n_route - 1;
    call->part_count = 0;
    status code = sites->relay(sites, header->route[0].data, call);
    /* This proxy is available. The caller should try another route at once, not another proxy. */
    return code == ERR_UNAVAILABLE ? ERR_IO : code;
}

/* The key of a snapshot's placeholder or later data root, as docs/internals/sites.md lays them out.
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
status request_check_sites_key(const struct api_request *in, struct slice key)
{
    bool replaces = in->grant.role == ROLE_WRITE && stands_for_a_snapshot(key);
    if ((!is_sites_key(key) && !replaces) || in->grant.role == ROLE_ADMIN)
        return OK;
    struct numbered_root root;
    struct numbered_key own_log = numbered_name(NUMBERED_SITE_LOG, in->proxy->info.id);
    if (in->grant.role == ROLE_SITE && numbered_root_of(key, &root) &&
        root.kind == NUMBERED_SITE_LOG && root.number &&
        !slice_starts_with(key, numbered_key_slice(&own_log)))
        return OK;
    return error_new(ERR_REFUSED, "'%s' is a %s key, and cannot write this record of the sites",
                     in->grant.name, role_name(in->grant.role));
}
