/* Asks for a secret on the controlling terminal, whatever standard input is. */
#pragma once

#include "base/buffer.h"

/* Replaces `answer` with the line typed, and its newline. ERR_MISSING if there is no terminal. */
status prompt_secret(const char *question, size_t max_bytes, struct buffer *answer);
