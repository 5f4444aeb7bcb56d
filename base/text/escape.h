/* Turns raw bytes, such as file names, into text that is safe to show.
 *
 * A byte that cannot stand for itself is written \xNN. So is a backslash that would read as the
 * start of such a code, and no other. Replacing each \xNN with its byte gives the raw bytes
 * back. */
#pragma once

#include "base/buffer.h"

/* Appends one line of UTF-8 with nothing that a terminal or a log reader would act on. */
void escape_for_terminal(struct buffer *out, struct slice raw);

/* Appends UTF-8 for a JSON encoder. Control characters stay, since JSON has codes for them. */
void escape_for_json(struct buffer *out, struct slice raw);

/* The same as for a terminal, and safe between HTML's tags and within its quotes. */
void escape_for_html(struct buffer *out, struct slice raw);

/* Appends text in double quotes, with a backslash before each quote and backslash in it. */
void escape_quoted(struct buffer *out, struct slice text);

/* Appends one word that a POSIX shell reads as exactly these bytes. */
void escape_for_shell(struct buffer *out, struct slice raw);
