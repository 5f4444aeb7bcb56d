/* A trial cluster runs on one machine and lives in one folder. This module creates and reads that
 * folder, which says which members (etcd servers, storage servers and proxies) the cluster has.
 *
 * Each member has a sub-folder of its own name, with its configuration, `pid` and `log`. */
#pragma once

#include "base/text/units.h"
#include "base/vfs.h"
#include "cluster/membership/etcd_config.h"

/* In the order in which they start. */
enum member_kind {
    MEMBER_ETCD,
    MEMBER_NODE,
    MEMBER_PROXY,
    MEMBER_KINDS
};

enum {
    TRIAL_MAX_MEMBERS = 64 /* of one kind */
};

struct member {
    enum member_kind kind;
    unsigned number; /* from 1 */
};

/* Starts zeroed. The owner calls trial_close, after a failure too. */
struct trial {
    char folder[PATH_MAX]; /* absolute, and short enough for every path below it */
    unsigned counts[MEMBER_KINDS];
    unsigned next_port;
    struct etcd_settings etcd;
    struct ini ini;
    struct file *lock;
};

/* Returned by value, like a label. */
struct trial_path {
    char text[PATH_MAX];
};

bool trial_exists(const char *folder);

/* Both wait for any other command that has the folder open. A new one must be missing or empty. */
status trial_open(const char *folder, struct trial *trial);
status trial_create(const char *folder, const unsigned counts[MEMBER_KINDS],
                    struct slice passphrase, struct trial *trial);
void trial_close(struct trial *trial);

/* Writes the configuration of one more node. It counts once the trial is saved. */
status trial_add_node(struct trial *trial, struct member *node);
status trial_save(const struct trial *trial);

/* Has a proxy's configuration name the trial's file `passphrase`, if that has been made since. */
status trial_name_passphrase(const struct trial *trial, struct member proxy);

/* Appends the proxies' addresses as --store takes them, and a zero. Number 0 stands for all. */
status trial_location(const struct trial *trial, unsigned proxy_number, struct buffer *out);

/* Writes the shell exports for an admin client. */
status trial_write_env(const struct trial *trial);

/* Takes 3, node-3, proxy-1 or etcd-2. ERR_INVALID if the trial has no such member. */
status trial_find_member(const struct trial *trial, const char *name, struct member *out);

struct short_text member_name(struct member member);
struct trial_path trial_path(const struct trial *trial, const char *name);
struct trial_path member_path(const struct trial *trial, struct member member, const char *name);
struct trial_path member_config(const struct trial *trial, struct member member);

#define TRIAL_KEY_FILE "admin.key"
#define TRIAL_ENV_FILE "env"
