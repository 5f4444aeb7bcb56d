/* The library does not own standard error, which may be any of its host's files. So a broken
 * invariant leaves its text as the thread's message, for a debugger or a handler of SIGABRT. */
#include "base/error.h"

#include <stdlib.h>

void assert_failed(const char *condition, const char *file, int line)
{
    error_set("internal error at %s:%d: %s", file, line, condition);
    abort();
}
