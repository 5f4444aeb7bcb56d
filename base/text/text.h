/* Text files that users write: exclude lists, passphrases, configuration and keys.
 *
 * Editors save these in many ways. All of them are read as the same clean text: no byte-order mark,
 * UTF-16 and UTF-32 turned into UTF-8, and every line, the last too, ended by one '\n'. Other bytes
 * are kept as they are, since a file name need not be UTF-8. */
#pragma once

#include "base/buffer.h"

/* Each of these replaces the contents of `text`. ERR_INVALID if the input is longer than
 * `max_bytes` or is not text. They leave no other copy in memory, so they suit secrets. */
status text_decode(struct slice raw, struct buffer *text);
status text_read_fd(int fd, size_t max_bytes, struct buffer *text);

/* The path may name a pipe. Failures name it. */
status text_read_file(const char *path, size_t max_bytes, struct buffer *text);

/* Takes the next line of clean text, without its '\n'. False at the end. */
bool text_next_line(struct cursor *text, struct slice *line);

/* Without spaces and tabs at either end. */
struct slice text_trim(struct slice line);

/* buffer_free for a secret. */
void text_wipe(struct buffer *text);

static inline struct slice text_slice(const char *string)
{
    return (struct slice){(const uint8_t *)string, __builtin_strlen(string)};
}
