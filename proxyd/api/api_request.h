/* One request to the proxy's API, and the handlers that serve it. Each service in proto/proxy.proto
 * and proto/proxy_admin.proto has a file here, which ends with a table of its handlers and of who
 * may call them. api_server.c checks the caller against that table before a handler runs. */
#pragma once

#include "cluster/rpc/proxy_api.h"
#include "proxyd/api/api_server.h"
#include "proxyd/api/job_table.h"
#include "proxyd/auth/authorize.h"
#include "proxyd/auth/ticket.h"
#include "proxyd/read/block_cache.h"

struct api_server {
    struct service service;
    struct proxy *proxy;
    struct api_server_settings settings;
    struct public_key own_key;
    uint8_t ticket_secret[SECRET_BYTES];
    struct client_keys *client_keys; /* NULL on a local store */
    struct block_cache *cache;       /* may be NULL */
    struct job_table *jobs;
    struct ticker *expirer, *refresher;
};

struct api_request {
    struct api_server *api;
    struct proxy *proxy;
    const struct public_key *caller; /* NULL within this process */
    bool is_trusted;
    struct grant grant;
    struct ticket_checker checker;
    struct rpc *call;
    const Pb__ProxyHeader *header;
    struct arena *arena; /* the call's */
    struct job *job;     /* for a handler that runs IN_JOB */
};

enum {
    /* Who may make a call, besides an admin. */
    ADMINS = 0,
    WRITERS = 1 << ROLE_WRITE | 1 << ROLE_SITE,
    READERS = 1 << ROLE_READ | 1 << ROLE_SITE,
    ANYONE = WRITERS | READERS
};

enum api_call_kind {
    READS,  /* it leaves the disks as they are */
    WRITES, /* it may change them, so the settings' before_change runs first */
    IN_JOB  /* the same, within the job that the header names */
};

struct api_handler {
    const ProtobufCMessageDescriptor *request;
    status (*serve)(struct api_request *in);
    const char *action; /* completes "this key cannot ..." */
    unsigned roles;
    enum api_call_kind kind;
};

/* Each table ends with a zeroed row. */
extern const struct api_handler read_handlers[], root_handlers[], job_handlers[],
    retention_handlers[], site_handlers[], operator_handlers[];

/* Turns references into an array of addresses in the arena, once their tickets have been checked.
 * `limit` holds for callers in other processes. */
status request_addresses(struct api_request *in, Pb__BlockRef *const *blocks, size_t count,
                         size_t limit, struct address **out);

/* Locks a root until this time or later, as far as the caller's key may. */
status request_extend_lock(struct api_request *in, struct slice key, int64_t until_seconds);

struct author {
    char text[GRANT_MAX_TEXT_BYTES + 1];
};

/* What the store's records call the caller: its key's name, or the user of a local store. */
struct slice request_author(const struct api_request *in, struct author *author);
