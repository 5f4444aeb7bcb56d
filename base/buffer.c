#include "base/buffer.h"

#include <endian.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool array_grow(void *items_pointer, size_t *capacity, size_t wanted, size_t item_bytes)
{
    if (wanted <= *capacity && *capacity > 0)
        return true;
    size_t grown = MAX(wanted, *capacity + *capacity / 2 + 16);
    void *items;
    memcpy(&items, items_pointer, sizeof items);
    items = reallocarray(items, grown, item_bytes);
    if (!items)
        return false;
    memcpy(items_pointer, &items, sizeof items);
    *capacity = grown;
    return true;
}

void array_sort(void *items, size_t count, size_t item_bytes,
                int (*compare)(const void *, const void *))
{
    if (count > 1)
        qsort(items, count, item_bytes, compare);
}

void buffer_free(struct buffer *buffer)
{
    ASSERT(!buffer->is_borrowed);
    free(buffer->data);
    *buffer = (struct buffer){0};
}

void buffer_clear(struct buffer *buffer)
{
    buffer->size = 0;
    buffer->failed = false;
}

bool buffer_reserve(struct buffer *buffer, size_t extra)
{
    if (buffer->is_borrowed)
        buffer->failed |= extra > buffer->capacity - buffer->size;
    else if (buffer->failed || extra > SIZE_MAX - buffer->size ||
             !array_grow(&buffer->data, &buffer->capacity, buffer->size + extra, 1))
        buffer->failed = true;
    return !buffer->failed;
}

uint8_t *buffer_extend(struct buffer *buffer, size_t size)
{
    if (!buffer_reserve(buffer, size))
        return NULL;
    buffer->size += size;
    return buffer->data + buffer->size - size;
}

void buffer_put(struct buffer *buffer, const void *data, size_t size)
{
    uint8_t *out = size ? buffer_extend(buffer, size) : NULL;
    if (out)
        memcpy(out, data, size);
}

status buffer_set(struct buffer *buffer, struct slice bytes)
{
    buffer_clear(buffer);
    buffer_put(buffer, bytes.data, bytes.size);
    return buffer_status(buffer);
}

void buffer_put_u8(struct buffer *buffer, uint8_t value)
{
    buffer_put(buffer, &value, 1);
}

void buffer_put_u32(struct buffer *buffer, uint32_t value)
{
    value = htobe32(value);
    buffer_put(buffer, &value, sizeof value);
}

void buffer_put_u64(struct buffer *buffer, uint64_t value)
{
    value = htobe64(value);
    buffer_put(buffer, &value, sizeof value);
}

void buffer_put_varint(struct buffer *buffer, uint64_t value)
{
    uint8_t bytes[10];
    size_t size = 0;
    for (; value >= 0x80; value >>= 7)
        bytes[size++] = (uint8_t)(value | 0x80);
    bytes[size++] = (uint8_t)value;
    buffer_put(buffer, bytes, size);
}

void buffer_print(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int size = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    buffer->failed |= size < 0;
    if (size < 0 || !buffer_reserve(buffer, (size_t)size + 1))
        return;
    va_start(arguments, format);
    (void)vsnprintf((char *)buffer->data + buffer->size, (size_t)size + 1, format, arguments);
    va_end(arguments);
    buffer->size += (size_t)size;
}

void buffer_put_sized(struct buffer *buffer, const void *data, size_t size)
{
    buffer_put_varint(buffer, size);
    buffer_put(buffer, data, size);
}

const uint8_t *cursor_take(struct cursor *cursor, size_t size)
{
    if (cursor->failed || size > cursor->left) {
        cursor->failed = true;
        return NULL;
    }
    const uint8_t *taken = cursor->data;
    if (size) {
        cursor->data += size;
        cursor->left -= size;
    }
    return taken;
}

void cursor_copy(struct cursor *cursor, void *out, size_t size)
{
    const uint8_t *taken = cursor_take(cursor, size);
    if (taken)
        memcpy(out, taken, size);
    else if (size)
        memset(out, 0, size);
}

uint8_t cursor_u8(struct cursor *cursor)
{
    const uint8_t *taken = cursor_take(cursor, 1);
    return taken ? *taken : 0;
}

uint32_t cursor_u32(struct cursor *cursor)
{
    const uint8_t *taken = cursor_take(cursor, 4);
    return taken ? load_u32(taken) : 0;
}

uint64_t cursor_u64(struct cursor *cursor)
{
    const uint8_t *taken = cursor_take(cursor, 8);
    return taken ? load_u64(taken) : 0;
}

uint64_t cursor_varint(struct cursor *cursor)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        uint8_t byte = cursor_u8(cursor);
        if (shift == 63 && byte > 1)
            break;
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return cursor->failed ? 0 : value;
    }
    cursor->failed = true;
    return 0;
}

uint32_t cursor_bounded(struct cursor *cursor, uint32_t limit)
{
    uint64_t value = cursor_varint(cursor);
    if (value <= limit)
        return (uint32_t)value;
    cursor->failed = true;
    return 0;
}

struct slice cursor_sized(struct cursor *cursor)
{
    size_t size = cursor_varint(cursor);
    const uint8_t *data = cursor_take(cursor, size);
    return (struct slice){data, data ? size : 0};
}

void store_u32(uint8_t *out, uint32_t value)
{
    value = htobe32(value);
    memcpy(out, &value, sizeof value);
}

void store_u64(uint8_t *out, uint64_t value)
{
    value = htobe64(value);
    memcpy(out, &value, sizeof value);
}

uint32_t load_u32(const uint8_t *bytes)
{
    uint32_t value;
    memcpy(&value, bytes, sizeof value);
    return be32toh(value);
}

uint64_t load_u64(const uint8_t *bytes)
{
    uint64_t value;
    memcpy(&value, bytes, sizeof value);
    return be64toh(value);
}
