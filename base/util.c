#include "base/util.h"

#include "base/error.h"

#include <isa-l/crc.h>
#include <limits.h>
#include <string.h>

static const char hex_digits[] = "0123456789abcdef";

int slice_compare(struct slice a, struct slice b)
{
    size_t shared = MIN(a.size, b.size);
    int order = shared ? memcmp(a.data, b.data, shared) : 0;
    return order ? order : ORDER(a.size, b.size);
}

bool slice_starts_with(struct slice whole, struct slice prefix)
{
    return whole.size >= prefix.size &&
           slice_compare((struct slice){whole.data, prefix.size}, prefix) == 0;
}

void hex_format(char *text, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        text[2 * i] = hex_digits[bytes[i] >> 4];
        text[2 * i + 1] = hex_digits[bytes[i] & 15];
    }
    text[2 * size] = '\0';
}

bool hex_parse(const char *text, uint8_t *bytes, size_t size)
{
    if (strspn(text, hex_digits) != 2 * size || text[2 * size] != '\0')
        return false;
    for (size_t i = 0; i < size; i++) {
        ptrdiff_t high = strchr(hex_digits, text[2 * i]) - hex_digits;
        ptrdiff_t low = strchr(hex_digits, text[2 * i + 1]) - hex_digits;
        bytes[i] = (uint8_t)(high << 4 | low);
    }
    return true;
}

uint32_t crc32c(uint32_t before, const void *data, size_t size)
{
    ASSERT(size <= INT_MAX);
    return ~crc32_iscsi((unsigned char *)data, (int)size, ~before);
}
