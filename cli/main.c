/* The `sherd` program: makes the process safe to work in, and runs one session. */
#include "base/process/process.h"
#include "cli/frame/session.h"

#include <signal.h>

int main(int argc, char **argv)
{
    if (argc < 1 || !process_prepare())
        return EXIT_FAILED;
    /* If this were inherited as ignored, a child's exit status would be thrown away. Ctrl-C is not
     * handled: a store needs no tidy end, so it may stop us anywhere. */
    (void)signal(SIGCHLD, SIG_DFL);
    return (int)session_run((const char *const *)argv + 1);
}
