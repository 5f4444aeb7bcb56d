/* UTF-8, strictly: no overlong form, no surrogate, nothing past U+10FFFF. */
#pragma once

#include "base/buffer.h"

static inline bool unicode_is_valid(uint32_t character)
{
    return character < 0xd800 || (character >= 0xe000 && character <= 0x10ffff);
}

/* The size of the character that `bytes` begins with, or 0 if they begin with none. */
size_t utf8_decode(struct slice bytes, uint32_t *character);

bool utf8_is_valid(struct slice bytes);

void utf8_put(struct buffer *out, uint32_t character);
