#include "proto/arena.h"

#include <stdlib.h>
#include <string.h>

enum {
    FIRST_BLOCK_BYTES = 960,
    LARGE_BLOCK_BYTES = 64 << 10
};

struct arena_block {
    struct arena_block *next;
    size_t used, size;
    _Alignas(max_align_t) uint8_t data[];
};

void arena_free(struct arena *arena)
{
    for (struct arena_block *block; (block = arena->blocks); free(block)) {
        arena->blocks = block->next;
        if (arena->is_secret)
            explicit_bzero(block->data, block->used);
    }
    arena->total_bytes = 0;
    arena->failed = false;
}

status arena_status(const struct arena *arena)
{
    if (arena->total_bytes > ARENA_MAX_BYTES)
        return error_new(ERR_INVALID, "a message has too many rows");
    return arena->failed ? error_memory() : OK;
}

/* Each block is as large as all before it, up to a limit, so a small call makes one allocation. */
static struct arena_block *add_block(struct arena *arena, size_t least_size)
{
    size_t size = MAX(MIN(arena->total_bytes + FIRST_BLOCK_BYTES, LARGE_BLOCK_BYTES), least_size);
    arena->total_bytes += size;
    struct arena_block *block =
        arena->total_bytes <= ARENA_MAX_BYTES ? malloc(sizeof *block + size) : NULL;
    arena->failed |= !block;
    if (block) {
        *block = (struct arena_block){arena->blocks, 0, size};
        arena->blocks = block;
    }
    return block;
}

void *arena_allocate(struct arena *arena, size_t size)
{
    const size_t alignment = _Alignof(max_align_t);
    size = (MIN(size, (size_t)ARENA_MAX_BYTES + 1) + alignment - 1) / alignment * alignment;
    struct arena_block *block = arena->blocks;
    if ((!block || block->size - block->used < size) && !(block = add_block(arena, size)))
        return NULL;
    block->used += size;
    return block->data + block->used - size;
}

void *arena_message(struct arena *arena, const ProtobufCMessageDescriptor *type)
{
    ASSERT(type->sizeof_message <= sizeof arena->scratch);
    void *message = arena_allocate(arena, type->sizeof_message);
    protobuf_c_message_init(type, message ? message : arena->scratch);
    return message ? message : arena->scratch;
}

ProtobufCBinaryData arena_bytes(struct arena *arena, struct slice bytes)
{
    uint8_t *copy = bytes.size ? arena_allocate(arena, bytes.size) : NULL;
    if (copy)
        memcpy(copy, bytes.data, bytes.size);
    return (ProtobufCBinaryData){copy ? bytes.size : 0, copy};
}

char *arena_text(struct arena *arena, const char *text)
{
    uint8_t *copy =
        arena_bytes(arena, (struct slice){(const uint8_t *)text, strlen(text) + 1}).data;
    return copy ? (char *)copy : (char *)protobuf_c_empty_string;
}

status arena_addresses(struct arena *arena, const ProtobufCBinaryData *fields, size_t count,
                       struct address **out)
{
    *out = arena_allocate(arena, count * sizeof **out);
    TRY(arena_status(arena));
    for (size_t i = 0; i < count; i++)
        TRY(address_from_field(fields[i], &(*out)[i]));
    return OK;
}

static void *allocate_for_unpack(void *arena, size_t size)
{
    return arena_allocate(arena, size);
}

static void leave_allocated(void *arena, void *pointer)
{
    (void)arena, (void)pointer;
}

status arena_unpack(struct arena *arena, const ProtobufCMessageDescriptor *type, struct slice bytes,
                    void *out)
{
    ProtobufCAllocator allocator = {allocate_for_unpack, leave_allocated, arena};
    void *message = protobuf_c_message_unpack(type, &allocator, bytes.size, bytes.data);
    TRY(arena_status(arena));
    if (!message)
        return error_new(ERR_INVALID, "malformed %s message", type->short_name);
    memcpy(out, &message, sizeof message);
    return OK;
}

/* A list has room for the next power of two, so it is full when its count is one. */
void *arena_append(struct arena *arena, void *items_pointer, size_t *count, size_t item_size)
{
    if (arena->failed)
        return arena->scratch;
    uint8_t *items;
    memcpy(&items, items_pointer, sizeof items);
    if ((*count & (*count - 1)) == 0) {
        uint8_t *larger = arena_allocate(arena, MAX(2 * *count, 1) * item_size);
        if (!larger)
            return arena->scratch;
        if (*count)
            memcpy(larger, items, *count * item_size);
        memcpy(items_pointer, &larger, sizeof larger);
        items = larger;
    }
    return items + (*count)++ * item_size;
}

void *arena_field(struct arena *arena, ProtobufCMessage *message, void *field)
{
    if (arena->failed)
        return arena->scratch;
    uint8_t *base = (uint8_t *)message;
    const ProtobufCFieldDescriptor *about = message->descriptor->fields;
    while (base + about->offset != field)
        about++;
    void *added = arena_message(arena, about->descriptor);
    if (about->label == PROTOBUF_C_LABEL_REPEATED)
        field = arena_append(arena, field, (void *)(base + about->quantifier_offset), sizeof added);
    if (!arena->failed)
        memcpy(field, &added, sizeof added);
    return added;
}
