/* Alone in its file, so that libsherd can link another in its place. */
#include "base/error.h"

#include <stdio.h>
#include <stdlib.h>

void assert_failed(const char *condition, const char *file, int line)
{
    (void)fprintf(stderr, "sherd: internal error at %s:%d: %s\n", file, line, condition);
    abort();
}
