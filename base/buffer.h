/* Provides growable byte buffers and arrays, and encodes and decodes the integers of every Sherd
 * format.
 *
 * Fixed-size integers are big-endian, so that they sort as bytes. A varint is LEB128. Failure is
 * sticky in both directions: encode or decode a whole structure, then check once. */
#pragma once

#include "base/error.h"
#include "base/util.h"

/* Starts zeroed. The owner calls buffer_free. */
struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
    bool failed;
    bool is_borrowed;
};

void buffer_free(struct buffer *buffer);

/* An empty buffer in another's memory. It fails where any other would grow, and is not freed. */
static inline struct buffer buffer_borrowing(uint8_t *memory, size_t size)
{
    return (struct buffer){.data = memory, .capacity = size, .is_borrowed = true};
}

/* Declares buffers that are freed when they go out of scope. */
#define SCOPED_BUFFER __attribute__((cleanup(buffer_free))) struct buffer
void buffer_clear(struct buffer *buffer);

/* Makes room for `extra` more bytes. */
bool buffer_reserve(struct buffer *buffer, size_t extra);

/* Adds `size` uninitialised bytes and returns them, or NULL. */
uint8_t *buffer_extend(struct buffer *buffer, size_t size);

/* Replaces the contents with bytes that lie elsewhere. */
status buffer_set(struct buffer *buffer, struct slice bytes);
void buffer_put(struct buffer *buffer, const void *data, size_t size);
void buffer_put_u8(struct buffer *buffer, uint8_t value);
void buffer_put_u32(struct buffer *buffer, uint32_t value);
void buffer_put_u64(struct buffer *buffer, uint64_t value);
void buffer_put_varint(struct buffer *buffer, uint64_t value);

/* Appends text, without a zero byte. */
void buffer_print(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2);

/* A varint length, then the bytes. */
void buffer_put_sized(struct buffer *buffer, const void *data, size_t size);

static inline status buffer_status(const struct buffer *buffer)
{
    return buffer->failed ? error_memory() : OK;
}

static inline struct slice buffer_slice(const struct buffer *buffer)
{
    return (struct slice){buffer->data, buffer->size};
}

/* Reads borrowed bytes. Past their end it fails, and yields zeros and NULL. */
struct cursor {
    const uint8_t *data;
    size_t left;
    bool failed;
};

static inline struct cursor cursor_over(struct slice bytes)
{
    return (struct cursor){bytes.data, bytes.size, false};
}

const uint8_t *cursor_take(struct cursor *cursor, size_t size);
void cursor_copy(struct cursor *cursor, void *out, size_t size);
uint8_t cursor_u8(struct cursor *cursor);
uint32_t cursor_u32(struct cursor *cursor);
uint64_t cursor_u64(struct cursor *cursor);
uint64_t cursor_varint(struct cursor *cursor);
struct slice cursor_sized(struct cursor *cursor);

/* A varint that fails the cursor when it is above `limit`. */
uint32_t cursor_bounded(struct cursor *cursor, uint32_t limit);

void store_u32(uint8_t *out, uint32_t value);
void store_u64(uint8_t *out, uint64_t value);
uint32_t load_u32(const uint8_t *bytes);
uint64_t load_u64(const uint8_t *bytes);

/* The members of a growable array. It starts zeroed, and the owner frees `items`. */
#define ARRAY_OF(type)                                                                             \
    {                                                                                              \
        type *items;                                                                               \
        size_t count;                                                                              \
        size_t capacity;                                                                           \
    }

/* Makes room for `extra` more items. */
#define ARRAY_RESERVE(array, extra)                                                                \
    (array_grow(&(array)->items, &(array)->capacity, (array)->count + (extra),                     \
                sizeof *(array)->items)                                                            \
         ? OK                                                                                      \
         : error_memory())

#define ARRAY_PUSH(array, item)                                                                    \
    (ARRAY_RESERVE(array, 1) == OK ? ((array)->items[(array)->count++] = (item), OK) : ERR_MEMORY)

/* Appends a pointer to a new zeroed object, which the owner frees. */
#define ARRAY_PUSH_NEW(array)                                                                      \
    (ARRAY_RESERVE(array, 1) == OK &&                                                              \
             ((array)->items[(array)->count] = calloc(1, sizeof **(array)->items))                 \
         ? ((array)->count++, OK)                                                                  \
         : error_memory())

bool array_grow(void *items_pointer, size_t *capacity, size_t wanted, size_t item_bytes);

/* qsort that accepts an empty array with no storage. */
void array_sort(void *items, size_t count, size_t item_bytes,
                int (*compare)(const void *, const void *));
