/* Reads the text files that users write: exclude lists, passphrases, configuration and keys.
 *
 * However an editor saved a file, the caller gets UTF-8 with no byte-order mark, in which every
 * line, the last too, ends in one '\n'. A file is in the encoding that its byte-order mark names.
 * Without a mark its bytes are kept as they are, since a file name need not be valid UTF-8. */
#pragma once

#include "base/buffer.h"

/* Each of these replaces the contents of `text`. ERR_INVALID if the input is longer than
 * `max_bytes` or is not text. They wipe their own working copies, so they suit secrets. */
status text_decode(struct slice raw, struct buffer *text);
status text_read_fd(int fd, size_t max_bytes, struct buffer *text);

/* The path may name a pipe. Failures name it. */
status text_read_file(const char *path, size_t max_bytes, struct buffer *text);

/* Takes the next line of clean text, without its '\n'. False at the end. */
bool text_next_line(struct cursor *text, struct slice *line);

/* Without spaces and tabs at either end. */
struct slice text_trim(struct slice line);

bool utf8_is_valid(struct slice bytes);

/* Zeroes a buffer that holds a secret, and frees it. */
void text_wipe(struct buffer *text);

static inline struct slice text_slice(const char *string)
{
    return (struct slice){(const uint8_t *)string, __builtin_strlen(string)};
}
