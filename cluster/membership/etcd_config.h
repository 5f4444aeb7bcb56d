/* Reads the [etcd] section of a daemon's configuration. */
#pragma once

#include "base/text/ini.h"
#include "cluster/membership/etcd.h"

extern const struct ini_key etcd_config_keys[];

/* Also checks that the TLS files can be used. The settings borrow from `ini`. */
status etcd_config_read(const struct ini *ini, struct etcd_settings *out);
