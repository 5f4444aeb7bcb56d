/* Alone in its file, so that a driver can link another in its place. */
#include "base/error_buffer.h"

char *error_buffer(void)
{
    static _Thread_local char message[ERROR_MESSAGE_BYTES];
    return message;
}
