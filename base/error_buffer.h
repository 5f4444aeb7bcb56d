/* Holds each thread's last error message, for base/error.c. */
#pragma once

#include "base/error.h"

/* Returns the calling thread's buffer, which is ERROR_MESSAGE_BYTES long. */
char *error_buffer(void);
