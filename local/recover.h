/* Brings a store back from its disks and its passphrase. No data is changed.
 *
 * Each disk's label has a map that explains all that the disk holds, so the newest label found will
 * do as the store's map. If a disk that was not found may have a newer one, the store begins a new
 * epoch: such a disk, if it comes back changed, is left out. */
#pragma once

#include "cluster/membership/consensus.h"
#include "cluster/net/network.h"
#include "proto/store_settings.h"

struct recovery_settings {
    const char *const *paths; /* of disks */
    size_t path_count;
    struct passphrase_source passphrase;
};

struct recovery {
    size_t disks_known, disks_found;
    bool has_new_epoch;
    bool is_of_copies; /* so no other disk was looked for */
};

/* Makes `folder` the store's own, and has its index built anew. Other disks are looked for where
 * the labels say, and so are all if no path is given; but none is if those given are copies. Of
 * the disks it writes only to those given, if any are. A cluster's disks become a local store. */
status recover_local(const struct env *env, const char *folder,
                     const struct recovery_settings *settings, struct recovery *out);

/* Puts a cluster's map into an etcd that has none. The paths lead to the storage servers,
 * which should be running: each is asked for the newest map that it knows. */
status recover_cluster(const struct env *env, const struct fabric *fabric,
                       struct consensus *consensus, const struct recovery_settings *settings,
                       struct recovery *out);
