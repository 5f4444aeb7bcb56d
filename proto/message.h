/* Helpers for protobuf-c messages. */
#pragma once

#include "format/block/address.h"

#include <protobuf-c/protobuf-c.h>

static inline struct slice slice_of_field(ProtobufCBinaryData field)
{
    return (struct slice){field.data, field.len};
}

/* For a message that is packed and never freed. */
static inline ProtobufCBinaryData field_borrow(struct slice bytes)
{
    return (ProtobufCBinaryData){bytes.size, (uint8_t *)bytes.data};
}

static inline ProtobufCBinaryData field_borrow_text(const char *text)
{
    return (ProtobufCBinaryData){__builtin_strlen(text), (uint8_t *)text};
}

/* Empty for an address of zeros. */
static inline ProtobufCBinaryData field_borrow_address(const struct address *address)
{
    return field_borrow(address_slice(address));
}

/* ERR_INVALID unless the field is exactly one address. */
status address_from_field(ProtobufCBinaryData field, struct address *out);

#define field_out_of_range() error_new(ERR_INVALID, "a field of a message is out of range")

/* False if the field did not fit, or holds a zero byte. `out` is terminated either way. */
bool field_copy_text(char *out, size_t capacity, ProtobufCBinaryData field);

/* Appends the encoded message. */
status message_pack(const ProtobufCMessage *message, struct buffer *out);

/* ERR_CORRUPT if the bytes are no such message. Release it with message_free. */
status message_unpack(const ProtobufCMessageDescriptor *type, struct slice bytes, void *out);

/* A deep copy. Release it with message_free. */
status message_clone(const ProtobufCMessage *message, void *out);

/* A shallow copy, of the fields alone. So either message may have been zeroed, not initialized. */
void message_copy_fields(const ProtobufCMessageDescriptor *type, void *to, const void *from);

/* The calls below edit a message that owns its fields: one from message_unpack or message_new. */
void *message_new(const ProtobufCMessageDescriptor *type);
void message_free(void *message);
status field_set(ProtobufCBinaryData *field, struct slice bytes);
status field_set_text(char **field, const char *text);

/* Adds an empty message to a repeated field and returns it, or NULL. */
void *field_add(void *list_pointer, size_t *count, const ProtobufCMessageDescriptor *type);
