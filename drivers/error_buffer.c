/* Replaces base/error_buffer.c in the drivers' internal library. It shares each thread's error
 * message with the host program, so that error_wrap and sherd_error see each other's failures. */
#include "base/error_buffer.h"
#include "client/include/sherd.h"

char *error_buffer(void)
{
    return (char *)sherd_error();
}
