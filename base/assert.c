/* Reports a failed ASSERT and aborts. It has a file of its own, so that libsherd can link a version
 * that prints nothing. */
#include "base/error.h"

#include <stdio.h>
#include <stdlib.h>

void assert_failed(const char *condition, const char *file, int line)
{
    (void)fprintf(stderr, "sherd: internal error at %s:%d: %s\n", file, line, condition);
    abort();
}
