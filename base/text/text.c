#include "base/text/text.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <string.h>
#include <unistd.h>
#include <unistr.h>

#define STARTS_WITH(bytes, mark)                                                                   \
    slice_starts_with(bytes, (struct slice){(const uint8_t *)(mark), sizeof(mark) - 1})

/* Converts into the spare room of `text`. iconv reads the byte order from the mark, and drops it.
 * Invalid input ends the output with a zero byte, so that the caller can name its line. */
static status convert(const char *encoding, struct slice raw, struct buffer *text)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return error_errno(errno, "this system cannot read %s; save the file as UTF-8", encoding);
    char *in = (char *)raw.data, *out = (char *)text->data;
    size_t room = text->capacity - 1;
    if (iconv(converter, &in, &raw.size, &out, &room) == (size_t)-1)
        *out++ = '\0';
    text->size = (size_t)(out - (char *)text->data);
    (void)iconv_close(converter);
    return OK;
}

static status to_utf8(struct slice raw, struct buffer *text)
{
    /* UTF-32 comes first, because its little-endian mark begins with that of UTF-16. */
    if (STARTS_WITH(raw, "\xff\xfe\0\0") || STARTS_WITH(raw, "\0\0\xfe\xff"))
        return convert("UTF-32", raw, text);
    if (STARTS_WITH(raw, "\xff\xfe") || STARTS_WITH(raw, "\xfe\xff"))
        return convert("UTF-16", raw, text);
    if (STARTS_WITH(raw, "\xef\xbb\xbf"))
        raw = (struct slice){raw.data + 3, raw.size - 3};
    buffer_put(text, raw.data, raw.size);
    return OK;
}

status text_decode(struct slice raw, struct buffer *text)
{
    buffer_clear(text);
    /* Reserve for the worst case, since growing the buffer would leave a copy of a secret. */
    if (!buffer_reserve(text, raw.size + raw.size / 2 + 1))
        return error_memory();
    TRY(to_utf8(raw, text));

    size_t kept = 0, line = 1;
    for (size_t i = 0; i < text->size; i++) {
        uint8_t byte = text->data[i];
        if (byte == '\0')
            return error_new(ERR_INVALID,
                             "line %zu is not text; save the file as UTF-8, or as UTF-16 with a "
                             "byte-order mark",
                             line);
        if (byte == '\r' && i + 1 < text->size && text->data[i + 1] == '\n')
            continue;
        text->data[kept] = byte == '\r' ? '\n' : byte;
        line += text->data[kept++] == '\n';
    }
    explicit_bzero(text->data + kept, text->size - kept);
    text->size = kept;
    if (kept > 0 && text->data[kept - 1] != '\n')
        buffer_put_u8(text, '\n');
    return OK;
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

struct slice text_trim(struct slice line)
{
    while (line.size > 0 && isblank(line.data[line.size - 1]))
        line.size--;
    while (line.size > 0 && isblank(line.data[0])) {
        line.data++;
        line.size--;
    }
    return line;
}

bool utf8_is_valid(struct slice bytes)
{
    return bytes.size == 0 || !u8_check(bytes.data, bytes.size);
}

void text_wipe(struct buffer *text)
{
    if (text->data)
        explicit_bzero(text->data, text->size);
    buffer_free(text);
}
