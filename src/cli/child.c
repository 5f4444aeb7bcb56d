#include "cli/child.h"

#include "base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Returns an errno value. */
static int spawn(pid_t *pid, const char *const *words, int output_fd, bool shares_input)
{
    posix_spawn_file_actions_t actions;
    int number = posix_spawn_file_actions_init(&actions);
    if (number != 0)
        return number;
    number = posix_spawn_file_actions_adddup2(&actions, output_fd, STDOUT_FILENO);
    if (number == 0 && !shares_input)
        number = posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    if (number == 0)
        number = posix_spawnp(pid, words[0], &actions, NULL, (char *const *)words, environ);
    (void)posix_spawn_file_actions_destroy(&actions);
    return number;
}

status child_start(struct child *child, const char *const *words, bool shares_input)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return error_errno(errno, "cannot make a pipe");
    pid_t pid;
    int number = spawn(&pid, words, ends[1], shares_input);
    (void)close(ends[1]);
    if (number != 0) {
        (void)close(ends[0]);
        return error_errno(number, "cannot run %s", words[0]);
    }
    *child = (struct child){.pid = pid, .output_fd = ends[0]};
    return OK;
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
