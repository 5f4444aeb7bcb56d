#include "cli/trial/trial_process.h"

#include "base/text/text.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define DYING_NS (10 * SECOND_NS)

static const char *const programs[] = {"etcd", "sherd-storaged", "sherd-proxyd"};

/* ---- Looking ---- */

/* The end of a file as a string; empty if it cannot be read. */
static void read_tail(const char *path, char *text, size_t capacity)
{
    *text = '\0';
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return;
    struct stat info;
    off_t start = fstat(fd, &info) == 0 ? MAX(info.st_size - (off_t)capacity + 1, 0) : 0;
    ssize_t size = pread(fd, text, capacity - 1, start);
    text[MAX(size, 0)] = '\0';
    (void)close(fd);
}

struct proc_status {
    char text[8192];
};

static struct proc_status status_of(pid_t pid)
{
    char path[64];
    struct proc_status found = {"\n"};
    (void)snprintf(path, sizeof path, "/proc/%d/status", (int)pid);
    read_tail(path, found.text + 1, sizeof found.text - 1);
    return found;
}

static bool has_line(const struct proc_status *found, const char *name, const char *start)
{
    char line[64];
    (void)snprintf(line, sizeof line, "\n%s:\t%s", name, start);
    return strstr(found->text, line) != NULL;
}

/* The first thread shows as a zombie while the others still hold the process's files. */
static bool has_ended(const struct proc_status *found)
{
    return !has_line(found, "State", "") ||
           (has_line(found, "State", "Z") && has_line(found, "Threads", "1\n"));
}

static bool is_dying(const struct proc_status *found)
{
    const char *pending = strstr(found->text, "\nShdPnd:");
    return has_line(found, "State", "Z") ||
           (pending && strtoull(pending + strlen("\nShdPnd:"), NULL, 16) & bit(SIGKILL - 1));
}

bool process_await_end(pid_t pid, int64_t deadline_ns)
{
    for (;;) {
        struct proc_status found = status_of(pid);
        if (has_ended(&found))
            return true;
        if (env_now_ns(env_system()) >= deadline_ns)
            return false;
        env_sleep_ns(env_system(), 5 * MILLISECOND_NS);
    }
}

static bool works_in(pid_t pid, const char *folder)
{
    char path[64];
    (void)snprintf(path, sizeof path, "/proc/%d/cwd", (int)pid);
    struct stat actual, expected;
    return stat(path, &actual) == 0 && stat(folder, &expected) == 0 &&
           actual.st_dev == expected.st_dev && actual.st_ino == expected.st_ino;
}

struct process process_of(const struct trial *trial, struct member member)
{
    const struct process absent = {PROCESS_ABSENT, 0};
    char text[32], name[32];
    read_tail(member_path(trial, member, "pid").text, text, sizeof text);
    text[strcspn(text, "\r\n")] = '\0';
    unsigned number;
    if (number_parse(text, 2, INT_MAX, &number) != OK)
        return absent;

    pid_t pid = (pid_t)number;
    struct proc_status found = status_of(pid);
    (void)snprintf(name, sizeof name, "%s\n", programs[member.kind]);
    if (!has_line(&found, "Name", name))
        return absent;
    if (is_dying(&found) && process_await_end(pid, env_now_ns(env_system()) + DYING_NS))
        return absent;
    if (!works_in(pid, member_path(trial, member, ".").text))
        return absent;
    return (struct process){has_line(&found, "State", "T") ? PROCESS_PAUSED : PROCESS_RUNNING, pid};
}

status process_check(const struct trial *trial, struct member member, pid_t pid)
{
    if (waitpid(pid, NULL, WNOHANG) == 0)
        return OK;
    struct trial_path log = member_path(trial, member, "log");
    char tail[600];
    read_tail(log.text, tail, sizeof tail);
    for (size_t size = strlen(tail); size > 0 && tail[size - 1] == '\n';)
        tail[--size] = '\0';
    const char *line = strrchr(tail, '\n');
    line = line ? line + 1 : tail;
    const char *message = strstr(line, " message=");
    return error_new(ERR_IO, "%s has ended: %s (see %s)", member_name(member).text,
                     message ? message + strlen(" message=") : line, log.text);
}

/* ---- Starting ---- */

/* Our own daemons are those of the same build. */
static status find_program(struct member member, char path[PATH_MAX])
{
    if (member.kind == MEMBER_ETCD) {
        (void)snprintf(path, PATH_MAX, "%s", programs[member.kind]);
        return OK;
    }
    char self[PATH_MAX] = "";
    if (readlink("/proc/self/exe", self, sizeof self - 1) < 0)
        return error_errno(errno, "cannot find the folder of this program");
    return path_join(path, dirname(self), programs[member.kind]);
}

/* Returns an errno value. */
static int spawn_with(posix_spawn_file_actions_t *actions, posix_spawnattr_t *attributes,
                      const char *const *words, const char *folder, pid_t *pid)
{
    sigset_t none, all;
    (void)sigemptyset(&none);
    (void)sigfillset(&all);
    if (posix_spawn_file_actions_addchdir_np(actions, folder) ||
        posix_spawn_file_actions_addopen(actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0) ||
        posix_spawn_file_actions_addopen(actions, STDOUT_FILENO, "log",
                                         O_WRONLY | O_CREAT | O_APPEND, 0600) ||
        posix_spawn_file_actions_adddup2(actions, STDOUT_FILENO, STDERR_FILENO) ||
        posix_spawn_file_actions_addclosefrom_np(actions, STDERR_FILENO + 1) ||
        posix_spawnattr_setsigmask(attributes, &none) ||
        posix_spawnattr_setsigdefault(attributes, &all) ||
        posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK |
                                                 POSIX_SPAWN_SETSIGDEF))
        return ENOMEM;
    return posix_spawnp(pid, words[0], actions, attributes, (char *const *)words, environ);
}

static int spawn(const char *const *words, const char *folder, pid_t *pid)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    int number = posix_spawn_file_actions_init(&actions);
    if (number != 0)
        return number;
    if ((number = posix_spawnattr_init(&attributes)) == 0) {
        number = spawn_with(&actions, &attributes, words, folder, pid);
        (void)posix_spawnattr_destroy(&attributes);
    }
    (void)posix_spawn_file_actions_destroy(&actions);
    return number;
}

status process_start(const struct trial *trial, struct member member, pid_t *pid)
{
    bool is_etcd = member.kind == MEMBER_ETCD;
    struct trial_path folder = trial_path(trial, member_name(member).text);
    struct trial_path config = member_config(trial, member);
    if (access(config.text, R_OK) != 0)
        return error_errno(errno, "cannot read %s", config.text);
    char program[PATH_MAX], text[32];
    TRY(find_program(member, program));
    const char *words[] = {program, is_etcd ? "--config-file" : "--config", config.text, NULL};
    pid_t started;
    int number = spawn(words, folder.text, &started);
    if (number != 0)
        return error_errno(number, "cannot run %s%s", program,
                           is_etcd ? " (Debian has it in etcd-server)" : "");

    (void)snprintf(text, sizeof text, "%d\n", (int)started);
    status code = vfs_replace_file(&vfs_system, folder.text, "pid", text_slice(text));
    if (code == OK)
        *pid = started;
    else
        (void)kill(started, SIGKILL); /* nothing could find it again */
    return code;
}
