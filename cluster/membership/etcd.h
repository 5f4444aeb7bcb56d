/* Implements consensus.h with etcd. A store's keys are STORE/map, and STORE/alive/SERVER under a
 * lease. STORE/changed is empty, and is written with the map, so that a watch hears of a new map
 * without being sent it. */
#pragma once

#include "base/env.h"
#include "cluster/membership/consensus.h"

enum {
    ETCD_MAX_ENDPOINTS = 9
};

/* The strings are borrowed until consensus_close. */
struct etcd_settings {
    const char *endpoints[ETCD_MAX_ENDPOINTS]; /* https://HOST:PORT, or http:// on loopback */
    size_t endpoint_count;
    const char *store;            /* stores that share an etcd have different names */
    const char *ca_file;          /* NULL: the system's authorities */
    const char *certificate_file; /* NULL, with key_file: we show no certificate */
    const char *key_file;
    const char *user; /* NULL, with password_file: we never log in */
    const char *password_file;
};

#define ETCD_SPACE_ADVICE "run 'etcdctl compact', 'etcdctl defrag' and 'etcdctl alarm disarm'"

/* The file's first line, trimmed. The caller calls text_wipe, after a failure too. */
status etcd_read_password(const char *path, struct buffer *password);

/* ERR_INVALID, with the reason. */
status etcd_check_endpoint(const char *endpoint);
status etcd_check_store(const char *name);

/* Checks the settings, and sends nothing yet. */
status etcd_open(const struct env *env, const struct etcd_settings *settings,
                 struct consensus **out);
