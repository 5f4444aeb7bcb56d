/* Shared by the files that make up the desk. */
#pragma once

#include "base/ticker.h"
#include "proto/proxy.pb-c.h"
#include "proxyd/api/api_server.h"
#include "proxyd/api/job_table.h"
#include "proxyd/auth/ticket.h"
#include "proxyd/proxy_private.h"
#include "proxyd/read/block_cache.h"

struct api_server {
    struct service service;
    struct proxy *proxy;
    void (*before_change)(void *context);
    void *context;
    struct slice folders;
    struct driver_port *drivers; /* may be NULL */
    struct site_port *sites;     /* may be NULL */
    struct network *network;
    struct public_key own_key;
    uint8_t ticket_secret[SECRET_BYTES];
    struct client_keys *client_keys; /* NULL on a local store */
    struct block_cache *cache;       /* may be NULL */
    struct job_table *jobs;
    struct ticker *expirer, *refresher;
};

/* One request. What is put in the buffers becomes the reply's fields of the same names. */
struct visit {
    struct api_server *api;
    struct proxy *proxy;
    const struct public_key *caller;
    bool is_trusted;
    struct grant grant;
    struct ticket_checker checker;
    const Pb__ProxyRequest *request;
    struct cursor rows;
    struct disk_numbers disks;
    struct payload_cursor payload_in;
    struct job *job;
    Pb__ProxyReply reply;
    struct buffer list, address, next, detail, missing, *payload;
};

static inline status list_status(const struct cursor *in)
{
    return in->failed ? error_new(ERR_INVALID, "a list in the message is malformed") : OK;
}

/* ERR_REFUSED unless the caller may use the request's search key. */
status visit_check_key(const struct visit *visit);

/* Takes the request's rows of addresses, whose tickets must be in order. */
status visit_take_addresses(struct visit *visit, size_t limit, struct addresses *out);

struct author {
    char text[GRANT_MAX_TEXT_BYTES + 1];
};

/* What the store's records call the caller: its key's name, or the user of a local store. */
struct slice visit_author(const struct visit *visit, struct author *author);

/* Writes "DEED 'NAME'" to our log and to the store's. `name` may be empty. */
void visit_log_event(const struct visit *visit, const char *deed, const char *name);

status serve_read(struct visit *visit);
status serve_read_root(struct visit *visit);
status serve_read_root_header(struct visit *visit);
status serve_check(struct visit *visit);
status serve_locate(struct visit *visit);
status serve_list_roots(struct visit *visit);

status serve_open_job(struct visit *visit);
status serve_ask(struct visit *visit);
status serve_put(struct visit *visit);
status serve_flush(struct visit *visit);
status serve_put_root(struct visit *visit);
status serve_renew(struct visit *visit);
status serve_checkpoint(struct visit *visit);

status serve_delete_root(struct visit *visit);
status serve_retain_root(struct visit *visit);
status serve_find_lock(struct visit *visit);
status serve_read_log(struct visit *visit);
status serve_gc_step(struct visit *visit);

status serve_driver(struct visit *visit);

status serve_echo(struct visit *visit);
status serve_reconcile(struct visit *visit);

/* Passes a request that has a route on to the next site, in place of serving it. */
status visit_relay(struct visit *visit, uint32_t kind, struct reply reply);

/* ERR_REFUSED if the key to be written is one of the sites' that the caller may not write. */
status visit_check_sites_key(const struct visit *visit);

status serve_hello(struct visit *visit);
status serve_status(struct visit *visit);
status serve_scrub_step(struct visit *visit);
status serve_set_passphrase(struct visit *visit);
status serve_reseal_step(struct visit *visit);
status serve_add_key(struct visit *visit);
status serve_list_keys(struct visit *visit);
status serve_revoke_key(struct visit *visit);
status serve_rebuild_step(struct visit *visit);
status serve_add_disk(struct visit *visit);
status serve_drain_disks(struct visit *visit);
status serve_remove_disks(struct visit *visit);
status serve_tune(struct visit *visit);
