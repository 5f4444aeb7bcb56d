/* Reads the configuration file of sherd-proxyd, and the passphrase file that it names. */
#pragma once

#include "cluster/membership/etcd_config.h"
#include "cluster/net/network.h"
#include "proxyd/server/cluster_proxy.h"

/* Starts zeroed, and is not moved. The owner calls proxy_config_free, after a failure too. */
struct proxy_config {
    struct proxy_settings settings;
    struct etcd_settings etcd;
    struct buffer
        passphrase; /* empty if the file names none; once wiped, it is read again when needed */
    size_t passphrase_lines;
    char default_name[NETWORK_ADDRESS_BYTES];
    struct ini ini;
};

/* Also reads the passphrase. A mistake is named with its line. */
status proxy_config_read(const char *path, struct proxy_config *config);
void proxy_config_free(struct proxy_config *config);

/* Fails if it names a passphrase that may not lock a new store. */
status proxy_config_check_new_passphrase(const struct proxy_config *config);
