#include "support/etcd_members.h"

#include "support/test.h"

#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    CLIENT_PORT = 7310,
    PEER_PORT = 7320
};

/* Runs a shell command in the members' folder. */
PRINTF_LIKE(2) static pid_t start(const struct etcd_members *members, const char *format, ...)
{
    char command[2048];
    va_list arguments;
    va_start(arguments, format);
    ASSERT(vsnprintf(command, sizeof command, format, arguments) < (int)sizeof command);
    va_end(arguments);
    pid_t pid = fork();
    ASSERT(pid >= 0);
    if (pid == 0) {
        if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && chdir(members->folder) == 0)
            execl("/bin/sh", "sh", "-c", command, NULL);
        _exit(127);
    }
    return pid;
}

static bool succeeds(pid_t pid)
{
    int result;
    return waitpid(pid, &result, 0) == pid && result == 0;
}

static void make_certificates(const struct etcd_members *members)
{
    assert_true(succeeds(
        start(members,
              "set -e; exec 2>openssl.log; make() { name=$1; shift; openssl req -x509 -noenc "
              "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=$name -keyout $name.key "
              "-out $name.crt \"$@\"; }; make ca; make stranger; "
              "make client -CA ca.crt -CAkey ca.key; "
              "make member -CA ca.crt -CAkey ca.key -addext subjectAltName=IP:%s",
              members->host)));
}

void etcd_member_start(struct etcd_members *members, unsigned index)
{
    char peers[256];
    int used = 0;
    for (unsigned i = 0; i < members->count; i++)
        used += snprintf(peers + used, sizeof peers - (size_t)used, "%sm%u=http://%s:%u",
                         i ? "," : "", i, members->host, PEER_PORT + i);
    members->pids[index] = start(
        members,
        "name=m%u peer=http://%s:%u client=%s; exec etcd --name $name --initial-cluster %s "
        "--listen-peer-urls $peer --initial-advertise-peer-urls $peer --listen-client-urls $client "
        "--advertise-client-urls $client --pre-vote %s 2>>$name.log",
        index, members->host, PEER_PORT + index, members->urls[index], peers,
        members->has_tls ? "--cert-file member.crt --key-file member.key --client-cert-auth "
                           "--trusted-ca-file ca.crt"
                         : "");
}

void etcd_members_start(struct etcd_members *members, unsigned count, bool has_tls)
{
    *members = (struct etcd_members){.folder = scratch_new(), .has_tls = has_tls, .count = count};
    unsigned pid = (unsigned)getpid();
    (void)snprintf(members->host, sizeof members->host, "127.%u.%u.%u", 64 + (pid >> 16 & 63),
                   pid >> 8 & 255, pid & 255);
    if (has_tls)
        make_certificates(members);
    for (unsigned i = 0; i < count; i++) {
        char url[sizeof members->urls[i]];
        (void)snprintf(url, sizeof url, "http%s://%s:%u", has_tls ? "s" : "", members->host,
                       CLIENT_PORT + i);
        (void)snprintf(members->urls[i], sizeof url, "%s", url);
        etcd_member_start(members, i);
    }
}

void etcd_member_kill(struct etcd_members *members, unsigned index)
{
    if (members->pids[index] == 0)
        return;
    (void)kill(members->pids[index], SIGKILL);
    (void)succeeds(members->pids[index]);
    members->pids[index] = 0;
}

void etcd_members_remove(struct etcd_members *members)
{
    for (unsigned i = 0; i < members->count; i++)
        etcd_member_kill(members, i);
    scratch_remove(members->folder);
}

bool etcd_member_control(const struct etcd_members *members, unsigned index, const char *words)
{
    return succeeds(start(members, "exec >etcdctl.log; etcdctl --endpoints %s %s",
                          members->urls[index], words));
}

unsigned etcd_members_leader(const struct etcd_members *members)
{
    for (unsigned tries = 0; tries < 100; tries++) {
        if (etcd_member_control(members, tries % members->count, "endpoint status | grep true"))
            return tries % members->count;
    }
    fail_msg("etcd has no leader");
    return 0;
}
