#include "cli/frame/child.h"

#include "base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    SHARED = -1,
    NO_INPUT = -2,
    STANDARD_FDS = 3
};

/* `fds` become its standard input, output and error. Returns an errno value. */
static int spawn(pid_t *pid, const char *const *words, const int fds[STANDARD_FDS])
{
    posix_spawn_file_actions_t actions;
    int number = posix_spawn_file_actions_init(&actions);
    if (number != 0)
        return number;
    for (int fd = 0; fd < STANDARD_FDS && number == 0; fd++) {
        if (fds[fd] == NO_INPUT)
            number = posix_spawn_file_actions_addopen(&actions, fd, "/dev/null", O_RDONLY, 0);
        else if (fds[fd] != SHARED)
            number = posix_spawn_file_actions_adddup2(&actions, fds[fd], fd);
    }
    if (number == 0)
        number = posix_spawnp(pid, words[0], &actions, NULL, (char *const *)words, environ);
    (void)posix_spawn_file_actions_destroy(&actions);
    return number;
}

/* If the reader of our standard error goes away, a child's next message there would kill it. So the
 * child writes to a relay, which then discards the messages. The relay is a process, and ends with
 * its last writer, because a child that is cleaning up may outlive us. */
static status open_errors(int *fd)
{
    static const char *const relay[] = {
        "/bin/sh", "-c", "exec 3<&0; { command -p cat; command -p cat >/dev/null; } <&3 &", NULL};
    struct stat info;
    *fd = SHARED;
    if (fstat(STDERR_FILENO, &info) != 0 || !(S_ISFIFO(info.st_mode) || S_ISSOCK(info.st_mode)))
        return OK;
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return error_errno(errno, "cannot make a pipe");
    pid_t pid;
    int number = spawn(&pid, relay, (int[]){ends[0], STDERR_FILENO, SHARED});
    (void)close(ends[0]);
    if (number != 0) {
        (void)close(ends[1]);
        return error_errno(number, "cannot run %s", relay[0]);
    }
    (void)TEMP_FAILURE_RETRY(waitpid(pid, NULL, 0));
    *fd = ends[1];
    return OK;
}

static status start(struct child *child, const char *const *words, int input_fd, int errors_fd)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return error_errno(errno, "cannot make a pipe");
    pid_t pid;
    int number = spawn(&pid, words, (int[]){input_fd, ends[1], errors_fd});
    (void)close(ends[1]);
    if (number != 0) {
        (void)close(ends[0]);
        return error_errno(number, "cannot run %s", words[0]);
    }
    *child = (struct child){.pid = pid, .output_fd = ends[0]};
    return OK;
}

status child_start(struct child *child, const char *const *words, bool shares_input)
{
    int errors_fd;
    TRY(open_errors(&errors_fd));
    status code = start(child, words, shares_input ? SHARED : NO_INPUT, errors_fd);
    if (errors_fd != SHARED)
        (void)close(errors_fd);
    return code;
}

status child_wait(struct child *child)
{
    pid_t pid = child->pid;
    child->pid = 0;
    (void)close(child->output_fd);
    int result;
    if (TEMP_FAILURE_RETRY(waitpid(pid, &result, 0)) < 0)
        return error_errno(errno, "cannot learn how it ended");
    if (WIFSIGNALED(result))
        return error_new(ERR_IO, "it was ended by signal %d (%s)", WTERMSIG(result),
                         strsignal(WTERMSIG(result)));
    if (WEXITSTATUS(result) != 0)
        return error_new(ERR_IO, "it exited with status %d", WEXITSTATUS(result));
    return OK;
}

void child_abandon(struct child *child)
{
    if (child->pid == 0)
        return;
    /* It gets the chance to clean up. One that ignores the signal must not hold us, so we do not
     * wait: the program is about to end. */
    (void)kill(child->pid, SIGTERM);
    (void)close(child->output_fd);
    child->pid = 0;
}
