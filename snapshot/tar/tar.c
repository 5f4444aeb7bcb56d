#include "snapshot/tar/tar.h"

enum {
    SIZE_OFFSET = 124,
    SIZE_BYTES = 12,
    CHECKSUM_OFFSET = 148,
    CHECKSUM_BYTES = 8,
    TYPE_OFFSET = 156
};

/* Spaces, octal digits, and then a space, a zero byte or the field's end. Otherwise -1. */
static int64_t octal(const uint8_t *field, size_t size)
{
    size_t i = 0;
    while (i < size && field[i] == ' ')
        i++;
    size_t first = i;
    int64_t value = 0;
    for (; i < size && field[i] >= '0' && field[i] <= '7'; i++)
        value = value * 8 + (field[i] - '0');
    return i > first && (i == size || field[i] == ' ' || field[i] == 0) ? value : -1;
}

static uint32_t checksum(const uint8_t *block)
{
    uint32_t sum = CHECKSUM_BYTES * ' ';
    for (size_t i = 0; i < TAR_BLOCK_BYTES; i++)
        sum += block[i];
    for (size_t i = 0; i < CHECKSUM_BYTES; i++)
        sum -= block[CHECKSUM_OFFSET + i];
    return sum;
}

size_t tar_header_bytes(const uint8_t block[TAR_BLOCK_BYTES])
{
    if (octal(block + CHECKSUM_OFFSET, CHECKSUM_BYTES) != checksum(block))
        return 0;
    uint8_t type = block[TYPE_OFFSET];
    bool has_records = type == 'x' || type == 'g' || type == 'L' || type == 'K';
    int64_t size = has_records ? octal(block + SIZE_OFFSET, SIZE_BYTES) : 0;
    if (size < 0 || size > TAR_MAX_RECORD_BYTES)
        size = 0;
    return (1 + ((size_t)size + TAR_BLOCK_BYTES - 1) / TAR_BLOCK_BYTES) * TAR_BLOCK_BYTES;
}
