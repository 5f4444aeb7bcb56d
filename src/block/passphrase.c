#include "block/passphrase.h"

#include "base/text.h"
#include "base/utf8.h"

#include <string.h>

enum {
    MAX_BYTES = 1024
};

/* Spaces at either end are invisible, and an editor may add or drop them. */
void passphrase_extract(struct buffer *text)
{
    struct cursor rest = cursor_over(buffer_slice(text));
    struct slice line;
    if (!text_next_line(&rest, &line))
        return;
    line = text_trim(line);
    memmove(text->data, line.data, line.size);
    explicit_bzero(text->data + line.size, text->size - line.size);
    text->size = line.size;
}

status passphrase_check(struct slice passphrase)
{
    if (passphrase.size > MAX_BYTES)
        return error_new(ERR_INVALID, "a passphrase has at most %d bytes", MAX_BYTES);
    /* Such bytes could not be typed again elsewhere, and a binary key would be cut at a newline. */
    if (!utf8_is_valid(passphrase))
        return error_new(ERR_INVALID, "the passphrase is not UTF-8; give it as UTF-8 text");
    return OK;
}

status passphrase_read_file(const char *path, struct buffer *passphrase)
{
    TRY(text_read_file(path, PASSPHRASE_MAX_TEXT_BYTES, passphrase));
    passphrase_extract(passphrase);
    if (passphrase->size == 0)
        return error_new(ERR_INVALID, "the first line of %s is empty", path);
    return passphrase_check(buffer_slice(passphrase));
}
