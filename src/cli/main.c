/* The `sherd` program: makes the process safe to work in, and runs one session. */
#include "cli/session.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

/* A store's file must never become descriptor 1 or 2 and have messages written into it. A closed
 * one is opened the wrong way round, so that using it still fails. */
static bool occupy_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 &&
            open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY) != fd)
            return false;
    }
    return true;
}

/* Deep trees and wide stores hold many descriptors. */
static void raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        (void)setrlimit(RLIMIT_NOFILE, &limit);
    }
}

int main(int argc, char **argv)
{
    if (argc < 1 || !occupy_standard_descriptors())
        return EXIT_FAILED;
    raise_descriptor_limit();
    /* If this were inherited as ignored, a child's exit status would be thrown away. No other
     * signal is handled: a store needs no tidy end, so Ctrl-C may stop us anywhere. */
    (void)signal(SIGCHLD, SIG_DFL);
    return (int)session_run((const char *const *)argv + 1);
}
