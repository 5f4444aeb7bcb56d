/* This module reads the configuration file of sherd-storaged. */
#pragma once

#include "cluster/membership/etcd_config.h"
#include "storaged/server/disk_setting.h"

#include <limits.h>

/* Starts zeroed, and is not moved. The owner calls storage_config_free, after a failure too. */
struct storage_config {
    struct storage_settings settings;
    struct etcd_settings etcd;

    /* What those two borrow from. */
    struct ini ini;
    struct disk_settings disks;
    char host_name[HOST_NAME_MAX + 1];
};

/* A mistake is named with its line. */
status storage_config_read(const char *path, struct storage_config *config);
void storage_config_free(struct storage_config *config);

/* After root has worked in the server's folders: gives what it made there to their owners. */
void storage_config_hand_back(const struct storage_config *config);
