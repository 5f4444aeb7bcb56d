/* Describes the commands of `sherd` and their options. To add a command, define its `struct
 * command` and list it in commands.c. Parsing, help and suggestions all follow from that table. */
#pragma once

#include "base/error.h"
#include "base/text/user_path.h"
#include "base/util.h"

struct session;

/* A table of these ends with a zeroed one. A value that is called FILE, DIR or STORE is a path of
 * that kind, and the command gets it resolved. */
struct option {
    const char *name;  /* without the dashes */
    const char *value; /* what the help calls its value; NULL for a flag */
    const char *help;
    bool required;
    bool repeats;
    unsigned min, max; /* a number's range; max is 0 if the value is text */
};

struct command {
    const char *name; /* one word, or a group and a word */
    /* As the help shows them, or NULL. This also sets how many there may be: those from the first
     * that is in brackets may be left out, and "..." allows any number more. */
    const char *operands;
    enum path_kind paths[2]; /* of the first operand, and of all the others */
    bool takes_command;      /* the operands after "--" are another program's, and stay as typed */
    bool only_prints;        /* it changes nothing, so it ends when its output has no reader */
    const char *summary;
    const char *details;
    const struct option *options; /* may be NULL */
    status (*run)(struct session *session);
};

/* In the order of the help, and ended by NULL. */
extern const struct command *const commands[];

/* The options of every command. */
extern const struct option global_options[];

extern const struct command command_evict, command_fork, command_merge, command_site_add,
    command_site_list, command_site_remove, command_site_set, command_sync;

extern const struct command command_backup, command_cluster_add, command_cluster_admin,
    command_cluster_create, command_cluster_down, command_cluster_enrol, command_cluster_start,
    command_cluster_up, command_console, command_diff, command_disk_add, command_disk_drain,
    command_disk_remove, command_driver_list, command_driver_load, command_driver_unload,
    command_forget, command_gc, command_get, command_init, command_key_add, command_key_list,
    command_key_passphrase, command_key_reseal, command_key_revoke, command_locate, command_log,
    command_ls, command_mount, command_node_drain, command_node_remove, command_proxy_remove,
    command_put, command_rebuild, command_recover, command_restore, command_retain, command_roots,
    command_scrub, command_snapshots, command_status, command_tune;
