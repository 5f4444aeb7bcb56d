#include "base/process/standard_descriptors.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

/* Input and output are opened the wrong way round, so that using them still fails. Messages are
 * dropped instead, so that a child does not fail over a warning. */
status standard_descriptors_occupy(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) >= 0)
            continue;
        int null = open("/dev/null", fd == STDOUT_FILENO ? O_RDONLY : O_WRONLY);
        if (null < 0)
            return error_errno(errno, "cannot open /dev/null in place of descriptor %d", fd);
        /* Another thread has filled the gap. */
        if (null > STDERR_FILENO)
            (void)close(null);
    }
    return OK;
}
