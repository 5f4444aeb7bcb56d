/* What counts as a passphrase, wherever it comes from: one line of UTF-8, trimmed and not empty. */
#pragma once

#include "base/buffer.h"

/* Of the text that holds one. Password managers print notes after the first line. */
#define PASSPHRASE_MAX_TEXT_BYTES (64 * KIB)

/* Cuts clean text (base/text/text.h) down to its first line, trimmed, and wipes the rest. Returns
 * how many of its lines were not blank. */
size_t passphrase_extract(struct buffer *text);

/* ERR_INVALID, with the reason, if it is too long or not UTF-8. */
status passphrase_check(struct slice passphrase);

/* The same for one that is to lock a store, and came from a text of so many `lines`. It also
 * refuses what is more likely a key file than a secret. */
status passphrase_check_new(struct slice passphrase, size_t lines);

/* `lines`, unless NULL, gets what passphrase_extract returned. The caller calls text_wipe, after a
 * failure too. */
status passphrase_read_file(const char *path, struct buffer *passphrase, size_t *lines);
