/* The steps that make a cluster, each from a daemon's configuration file. They reach etcd
 * themselves, and need no client key. */
#pragma once

#include "cli/admin/key_issue.h"
#include "proto/store_settings.h"

/* The store gets the passphrase that the configuration names, or none. */
status setup_create(struct session *session, const char *proxy_config, struct store_settings store);

status setup_enrol(struct session *session, const char *storage_config);

/* Issues a key on the authority of the passphrase. */
status setup_issue_key(struct session *session, const char *proxy_config, struct grant *grant,
                       const char *path);
