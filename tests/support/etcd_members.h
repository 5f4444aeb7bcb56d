/* Real etcd members for one test, on a loopback address of this process's own. They end with it. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

enum {
    MAX_MEMBERS = 3
};

struct etcd_members {
    char *folder; /* with TLS: ca.crt, client.crt and client.key, and the same for a "stranger" */
    char host[16];
    bool has_tls;
    unsigned count;
    char urls[MAX_MEMBERS][48];
    pid_t pids[MAX_MEMBERS]; /* 0 for one that was killed */
};

/* Returns at once; they answer a moment later. */
void etcd_members_start(struct etcd_members *members, unsigned count, bool has_tls);
void etcd_members_remove(struct etcd_members *members);

void etcd_member_start(struct etcd_members *members, unsigned index);
void etcd_member_kill(struct etcd_members *members, unsigned index);

/* Of members without TLS that all answer. */
unsigned etcd_members_leader(const struct etcd_members *members);

/* Whether etcdctl, with these shell words, succeeds at one member. */
bool etcd_member_control(const struct etcd_members *members, unsigned index, const char *words);
