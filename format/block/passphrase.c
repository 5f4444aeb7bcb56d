#include "format/block/passphrase.h"

#include "base/text/text.h"
#include "format/block/keyring.h"

#include <string.h>

enum {
    /* With its accents decomposed, it still fits in PASSPHRASE_MAX_BYTES. */
    MAX_NEW_BYTES = 1024
};

static size_t count_lines(struct slice text)
{
    struct cursor rest = cursor_over(text);
    size_t count = 0;
    for (struct slice line; text_next_line(&rest, &line);)
        count += text_trim(line).size > 0;
    return count;
}

/* Spaces at either end are invisible, and an editor may add or drop them. */
size_t passphrase_extract(struct buffer *text)
{
    size_t lines = count_lines(buffer_slice(text));
    struct cursor rest = cursor_over(buffer_slice(text));
    struct slice line;
    if (!text_next_line(&rest, &line))
        return 0;
    line = text_trim(line);
    memmove(text->data, line.data, line.size);
    explicit_bzero(text->data + line.size, text->size - line.size);
    text->size = line.size;
    return lines;
}

status passphrase_check(struct slice passphrase)
{
    if (passphrase.size > PASSPHRASE_MAX_BYTES)
        return error_new(ERR_INVALID, "a passphrase has at most %d bytes", MAX_NEW_BYTES);
    /* Such bytes could not be typed again elsewhere, and a binary key would be cut at a newline. */
    if (!utf8_is_valid(passphrase))
        return error_new(ERR_INVALID, "the passphrase is not UTF-8; give it as UTF-8 text");
    return OK;
}

/* The heading of a PEM or PGP key, and the lines of public keys. */
static bool is_public(struct slice line)
{
    static const char *const starts[] = {"-----BEGIN ",      "ssh-rsa AAAA",    "ssh-ed25519 AAAA",
                                         "ecdsa-sha2-nistp", "sk-ssh-ed25519@", "sk-ecdsa-sha2-"};
    for (size_t i = 0; i < COUNT_OF(starts); i++)
        if (slice_starts_with(line, text_slice(starts[i])))
            return true;
    return false;
}

static bool has_control_character(struct slice line)
{
    for (size_t i = 0; i < line.size; i++)
        if ((line.data[i] < ' ' && line.data[i] != '\t') || line.data[i] == 0x7f)
            return true;
    return false;
}

status passphrase_check_new(struct slice passphrase, size_t lines)
{
    if (lines > 1)
        return error_new(ERR_INVALID,
                         "the new passphrase has %zu lines, and only the first would protect the "
                         "store; give the secret alone, on one line",
                         lines);
    if (is_public(passphrase))
        return error_new(ERR_INVALID, "the new passphrase is a public key or the heading of a key "
                                      "file, which is no secret; choose another");
    if (has_control_character(passphrase))
        return error_new(ERR_INVALID, "the new passphrase has a control character, which could not "
                                      "be typed again; give a binary key in base64");
    if (passphrase.size > MAX_NEW_BYTES)
        return error_new(ERR_INVALID, "a passphrase has at most %d bytes", MAX_NEW_BYTES);
    return passphrase_check(passphrase);
}

status passphrase_read_file(const char *path, struct buffer *passphrase, size_t *lines)
{
    TRY(text_read_file(path, PASSPHRASE_MAX_TEXT_BYTES, passphrase));
    size_t count = passphrase_extract(passphrase);
    if (lines)
        *lines = count;
    if (passphrase->size == 0)
        return error_new(ERR_INVALID, "the first line of %s is empty", path);
    return passphrase_check(buffer_slice(passphrase));
}
