/* Memory for the messages of one call, which is all freed at once.
 *
 * Like a buffer, an arena remembers a failed allocation, so that a message can be filled in without
 * a check at each step. Check arena_status before the message is used. An arena starts zeroed, is
 * for one thread, and must not be moved once it is in use. */
#pragma once

#include "proto/message.h"

#include <stddef.h>

enum {
    /* A message of many tiny rows takes far more memory than its bytes. This bounds that. */
    ARENA_MAX_BYTES = 128 << 20,
    ARENA_SCRATCH_BYTES = 512
};

struct arena {
    struct arena_block *blocks;
    size_t total_bytes;
    bool failed;
    bool is_secret; /* if set, the memory is wiped before it is freed */
    _Alignas(max_align_t) uint8_t scratch[ARENA_SCRATCH_BYTES]; /* is filled in after a failure */
};

void arena_free(struct arena *arena);
status arena_status(const struct arena *arena);

/* NULL on failure. The memory is not zeroed. */
void *arena_allocate(struct arena *arena, size_t size);

/* An empty message. Never NULL. */
void *arena_message(struct arena *arena, const ProtobufCMessageDescriptor *type);

/* Copies, as the value of a `bytes` or a `string` field. */
ProtobufCBinaryData arena_bytes(struct arena *arena, struct slice bytes);
char *arena_text(struct arena *arena, const char *text);

/* Turns a repeated field into an array of addresses. It also returns an earlier failure. */
status arena_addresses(struct arena *arena, const ProtobufCBinaryData *fields, size_t count,
                       struct address **out);

/* ERR_INVALID if the bytes are no such message, or if it would outgrow the arena. */
status arena_unpack(struct arena *arena, const ProtobufCMessageDescriptor *type, struct slice bytes,
                    void *out);

/* Sets a field to a new empty message, and yields that. */
#define FIELD_NEW(arena, message, field)                                                           \
    ((__typeof__((message)->field))arena_field(arena, &(message)->base, &(message)->field))

/* Adds an empty message to a repeated field, and yields that. This and the next are only for a
 * field that nothing else has added to. */
#define ROW_ADD(arena, message, field)                                                             \
    ((__typeof__(*(message)->field))arena_field(arena, &(message)->base, &(message)->field))

/* Adds a number or some bytes to a repeated field. */
#define VALUE_ADD(arena, message, field, value)                                                    \
    (*(__typeof__((message)->field))arena_append(arena, &(message)->field, &(message)->n_##field,  \
                                                 sizeof *(message)->field) = (value))

/* For the macros above. */
void *arena_field(struct arena *arena, ProtobufCMessage *message, void *field);
void *arena_append(struct arena *arena, void *items_pointer, size_t *count, size_t item_size);
