#include "base/text/text.h"

#include "base/text/utf8.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

struct text_encoding {
    const char *mark;
    size_t mark_bytes;
    size_t unit_bytes;
    bool big_endian;
};

/* Little-endian UTF-32 comes first, because its mark begins with that of UTF-16. */
static const struct text_encoding marked_encodings[] = {
    {"\xff\xfe\0\0", 4, 4, false}, {"\0\0\xfe\xff", 4, 4, true},  {"\xff\xfe", 2, 2, false},
    {"\xfe\xff", 2, 2, true},      {"\xef\xbb\xbf", 3, 1, false},
};

static struct text_encoding encoding_of(struct slice raw)
{
    for (size_t i = 0; i < COUNT_OF(marked_encodings); i++) {
        const struct text_encoding *known = &marked_encodings[i];
        if (slice_starts_with(raw, (struct slice){(const uint8_t *)known->mark, known->mark_bytes}))
            return *known;
    }
    /* UTF-16 without a mark shows as a zero in the same half of most units. */
    size_t zeros[2] = {0, 0};
    for (size_t i = 0; i < raw.size; i++)
        zeros[i % 2] += raw.data[i] == 0;
    if (raw.size % 2 == 0 && MAX(zeros[0], zeros[1]) > raw.size / 4)
        return (struct text_encoding){.unit_bytes = 2, .big_endian = zeros[0] > zeros[1]};
    return (struct text_encoding){.unit_bytes = 1};
}

static uint32_t take_unit(struct cursor *raw, const struct text_encoding *encoding)
{
    uint32_t unit = 0;
    for (size_t i = 0; i < encoding->unit_bytes; i++) {
        uint32_t byte = cursor_u8(raw);
        unit = encoding->big_endian ? unit << 8 | byte : unit | byte << 8 * i;
    }
    return unit;
}

/* Fails the cursor on a cut unit or on what is no character. */
static uint32_t take_character(struct cursor *raw, const struct text_encoding *encoding)
{
    uint32_t character = take_unit(raw, encoding);
    if (encoding->unit_bytes == 2 && character >= 0xd800 && character < 0xdc00) {
        uint32_t low = take_unit(raw, encoding);
        if (low >= 0xdc00 && low < 0xe000)
            character = 0x10000 + ((character - 0xd800) << 10) + (low - 0xdc00);
    }
    if (!unicode_is_valid(character))
        raw->failed = true;
    return character;
}

status text_decode(struct slice raw, struct buffer *text)
{
    struct text_encoding encoding = encoding_of(raw);
    struct cursor rest = cursor_over(raw);
    (void)cursor_take(&rest, encoding.mark_bytes);
    buffer_clear(text);
    /* Room for the worst case, since growing would leave a copy behind. */
    if (!buffer_reserve(text, raw.size + raw.size / 2 + 1))
        return error_memory();

    size_t line = 1;
    for (uint32_t previous = 0, character; rest.left > 0; previous = character) {
        character = take_character(&rest, &encoding);
        if (rest.failed || character == 0)
            return error_new(ERR_INVALID, "line %zu is not text; save the file as UTF-8", line);
        if (character == '\n' && previous == '\r')
            continue;
        if (character == '\n' || character == '\r') {
            buffer_put_u8(text, '\n');
            line++;
        } else if (encoding.unit_bytes == 1) {
            buffer_put_u8(text, (uint8_t)character);
        } else {
            utf8_put(text, character);
        }
    }
    if (text->size > 0 && text->data[text->size - 1] != '\n')
        buffer_put_u8(text, '\n');
    return buffer_status(text);
}

static status read_to_end(int fd, size_t max_bytes, struct buffer *raw)
{
    if (!buffer_reserve(raw, max_bytes + 1))
        return error_memory();
    while (raw->size <= max_bytes) {
        ssize_t got = read(fd, raw->data + raw->size, max_bytes + 1 - raw->size);
        if (got == 0)
            return OK;
        if (got > 0)
            raw->size += (size_t)got;
        else if (errno != EINTR)
            return error_errno(errno, "reading failed");
    }
    return error_new(ERR_INVALID, "it is longer than %zu bytes", max_bytes);
}

status text_read_fd(int fd, size_t max_bytes, struct buffer *text)
{
    struct buffer raw = {0};
    status code = read_to_end(fd, max_bytes, &raw);
    if (code == OK)
        code = text_decode(buffer_slice(&raw), text);
    text_wipe(&raw);
    return code;
}

status text_read_file(const char *path, size_t max_bytes, struct buffer *text)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (fd < 0)
        return error_errno(errno, "cannot open %s", path);
    status code = text_read_fd(fd, max_bytes, text);
    (void)close(fd);
    return code == OK ? OK : error_wrap(code, "%s", path);
}

bool text_next_line(struct cursor *text, struct slice *line)
{
    const uint8_t *end = text->left ? memchr(text->data, '\n', text->left) : NULL;
    if (!end)
        return false;
    *line = (struct slice){text->data, (size_t)(end - text->data)};
    (void)cursor_take(text, line->size + 1);
    return true;
}

static bool is_blank(uint8_t byte)
{
    return byte == ' ' || byte == '\t';
}

struct slice text_trim(struct slice line)
{
    while (line.size > 0 && is_blank(line.data[line.size - 1]))
        line.size--;
    while (line.size > 0 && is_blank(line.data[0])) {
        line.data++;
        line.size--;
    }
    return line;
}

void text_wipe(struct buffer *text)
{
    if (text->data)
        explicit_bzero(text->data, text->size);
    buffer_free(text);
}
