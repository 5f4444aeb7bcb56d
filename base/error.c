#include "base/error.h"

#include "base/error_buffer.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* Formats into a copy first, since the arguments may include the current message. */
__attribute__((format(printf, 2, 0))) static void compose(const char *cause, const char *format,
                                                          va_list arguments)
{
    char text[ERROR_MESSAGE_BYTES];
    /* A long path must not push the cause out of the message. */
    size_t cause_bytes = cause ? strnlen(cause, sizeof text * 3 / 4) + 2 : 0;
    (void)vsnprintf(text, sizeof text - cause_bytes, format, arguments);
    if (cause) {
        size_t used = strlen(text);
        (void)snprintf(text + used, sizeof text - used, ": %s", cause);
    }
    memcpy(error_buffer(), text, strlen(text) + 1);
}

void error_set(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    compose(NULL, format, arguments);
    va_end(arguments);
}

void error_prefix(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    compose(error_buffer(), format, arguments);
    va_end(arguments);
}

static status status_of_errno(int number)
{
    switch (number) {
    case ENOENT:
    case ENOTDIR:
        return ERR_MISSING;
    case ENOSPC:
    case EDQUOT:
        return ERR_FULL;
    case EACCES:
    case EPERM:
    case EROFS:
        return ERR_REFUSED;
    case EEXIST:
        return ERR_EXISTS;
    case ENOMEM:
    case EMFILE:
    case ENFILE:
        return ERR_MEMORY;
    case EAGAIN:
        return ERR_RETRY;
    default:
        return ERR_IO;
    }
}

status error_set_errno(int number, const char *format, ...)
{
    char scratch[128];
    va_list arguments;
    va_start(arguments, format);
    compose(number == EMFILE ? TOO_MANY_FILES : strerror_r(number, scratch, sizeof scratch), format,
            arguments);
    va_end(arguments);
    return status_of_errno(number);
}

const char *error_message(void)
{
    return error_buffer();
}

void error_keep(struct error *kept, status code)
{
    if (code == OK || kept->code != OK)
        return;
    kept->code = code;
    memcpy(kept->message, error_buffer(), strlen(error_buffer()) + 1);
}

status error_raise(const struct error *kept)
{
    if (kept->code != OK)
        memcpy(error_buffer(), kept->message, strlen(kept->message) + 1);
    return kept->code;
}
