#include "base/text/utf8.h"

static size_t encoded_size(uint32_t character)
{
    return 1 + (character >= 0x80) + (character >= 0x800) + (character >= 0x10000);
}

size_t utf8_decode(struct slice bytes, uint32_t *character)
{
    if (bytes.size == 0)
        return 0;
    uint8_t lead = bytes.data[0];
    *character = lead;
    if (lead < 0x80)
        return 1;

    size_t size = 2 + (lead >= 0xe0) + (lead >= 0xf0);
    if (lead < 0xc0 || lead >= 0xf8 || size > bytes.size)
        return 0;
    *character = lead & 0x7fU >> size;
    for (size_t i = 1; i < size; i++) {
        if ((bytes.data[i] & 0xc0) != 0x80)
            return 0;
        *character = *character << 6 | (bytes.data[i] & 0x3f);
    }
    return unicode_is_valid(*character) && encoded_size(*character) == size ? size : 0;
}

bool utf8_is_valid(struct slice bytes)
{
    uint32_t character;
    for (size_t size; (size = utf8_decode(bytes, &character)) > 0; bytes.size -= size)
        bytes.data += size;
    return bytes.size == 0;
}

void utf8_put(struct buffer *out, uint32_t character)
{
    static const uint8_t lead_bits[] = {0x00, 0xc0, 0xe0, 0xf0};
    size_t following = encoded_size(character) - 1;
    buffer_put_u8(out, (uint8_t)(lead_bits[following] | character >> 6 * following));
    while (following-- > 0)
        buffer_put_u8(out, (uint8_t)(0x80 | (character >> 6 * following & 0x3f)));
}
