#include "base/text/escape.h"

#include <ctype.h>
#include <string.h>
#include <unistr.h>

/* Controls, line separators, and the marks that reorder the text around them. */
static bool acts_on_terminal(uint32_t character)
{
    return character < 0x20 || (character >= 0x7f && character < 0xa0) || character == 0x61c ||
           character == 0x200e || character == 0x200f ||
           (character >= 0x2028 && character <= 0x202e) ||
           (character >= 0x2066 && character <= 0x2069);
}

static bool reads_as_code(struct slice raw)
{
    return raw.size >= 4 && raw.data[0] == '\\' && raw.data[1] == 'x' && isxdigit(raw.data[2]) &&
           isxdigit(raw.data[3]);
}

static void escape(struct buffer *out, struct slice raw, bool keep_controls)
{
    while (raw.size > 0) {
        uint32_t character;
        int size = u8_mbtoucr(&character, raw.data, raw.size);
        if (size > 0 && !reads_as_code(raw) && (keep_controls || !acts_on_terminal(character))) {
            buffer_put(out, raw.data, size);
        } else {
            char code[5] = "\\x";
            hex_format(code + 2, raw.data, 1);
            buffer_put(out, code, 4);
            size = 1;
        }
        raw.data += size;
        raw.size -= size;
    }
}

void escape_for_terminal(struct buffer *out, struct slice raw)
{
    escape(out, raw, false);
}

void escape_for_json(struct buffer *out, struct slice raw)
{
    escape(out, raw, true);
}

void escape_quoted(struct buffer *out, struct slice text)
{
    buffer_put_u8(out, '"');
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] == '"' || text.data[i] == '\\')
            buffer_put_u8(out, '\\');
        buffer_put_u8(out, text.data[i]);
    }
    buffer_put_u8(out, '"');
}

void escape_for_shell(struct buffer *out, struct slice raw)
{
    bool is_plain = raw.size > 0;
    for (size_t i = 0; i < raw.size; i++)
        is_plain &= isalnum(raw.data[i]) || (raw.data[i] && strchr("/._-:,", raw.data[i]));
    if (is_plain) {
        buffer_put(out, raw.data, raw.size);
        return;
    }
    buffer_put_u8(out, '\'');
    for (size_t i = 0; i < raw.size; i++) {
        if (raw.data[i] == '\'')
            buffer_put(out, "'\\'", 3);
        buffer_put_u8(out, raw.data[i]);
    }
    buffer_put_u8(out, '\'');
}

void escape_for_html(struct buffer *out, struct slice raw)
{
    SCOPED_BUFFER line = {0};
    escape_for_terminal(&line, raw);
    out->failed |= line.failed;
    for (size_t i = 0; i < line.size; i++) {
        if (strchr("&<>\"'", line.data[i]))
            buffer_print(out, "&#%d;", line.data[i]);
        else
            buffer_put_u8(out, line.data[i]);
    }
}
