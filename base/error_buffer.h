/* Where each thread's error message is kept. */
#pragma once

#include "base/error.h"

/* The calling thread's ERROR_MESSAGE_BYTES. */
char *error_buffer(void);
