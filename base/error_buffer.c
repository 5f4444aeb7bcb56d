/* This function has a file of its own, so that the drivers' internal library can link another in
 * its place. */
#include "base/error_buffer.h"

char *error_buffer(void)
{
    static _Thread_local char message[ERROR_MESSAGE_BYTES];
    return message;
}
