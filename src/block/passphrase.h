/* What counts as a passphrase, wherever it comes from: one line of UTF-8, trimmed and not empty. */
#pragma once

#include "base/buffer.h"

/* Of the text that holds one. Password managers print notes after the first line. */
#define PASSPHRASE_MAX_TEXT_BYTES (64 * KIB)

/* Cuts clean text (base/text.h) down to its first line, trimmed, and wipes the rest. */
void passphrase_extract(struct buffer *text);

/* ERR_INVALID, with the reason, if it is too long or not UTF-8. */
status passphrase_check(struct slice passphrase);

/* The caller calls text_wipe, after a failure too. */
status passphrase_read_file(const char *path, struct buffer *passphrase);
