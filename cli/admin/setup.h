/* `sherd cluster create`, `enrol` and `admin` are the steps that make a cluster, and a trial
 * cluster takes the same steps. Each reads a daemon's configuration file and reaches etcd itself,
 * so none needs a client key. */
#pragma once

#include "cli/admin/key_issue.h"
#include "proto/store_settings.h"

/* The store gets the passphrase that the configuration names, or none. */
status setup_create(struct session *session, const char *proxy_config, struct store_settings store);

status setup_enrol(struct session *session, const char *storage_config);

/* Issues a key on the authority of the passphrase. */
status setup_issue_key(struct session *session, const char *proxy_config, struct grant *grant,
                       const char *path);
