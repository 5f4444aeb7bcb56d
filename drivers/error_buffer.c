/* A driver has its own copy of base. This makes that copy share each thread's message with the
 * host, so that error_wrap and sherd_error see each other's failures. */
#include "base/error_buffer.h"
#include "client/include/sherd.h"

char *error_buffer(void)
{
    return (char *)sherd_error();
}
