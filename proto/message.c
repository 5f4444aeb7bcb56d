#include "proto/message.h"

#include <stdlib.h>
#include <string.h>

bool field_copy_text(char *out, size_t capacity, ProtobufCBinaryData field)
{
    size_t size = MIN(field.len, capacity - 1);
    if (size)
        memcpy(out, field.data, size);
    out[size] = '\0';
    return strlen(out) == field.len;
}

status address_from_field(ProtobufCBinaryData field, struct address *out)
{
    struct cursor in = cursor_over(slice_of_field(field));
    address_take(&in, out);
    return in.failed || in.left ? error_new(ERR_INVALID, "an address is malformed") : OK;
}

status message_pack(const ProtobufCMessage *message, struct buffer *out)
{
    uint8_t *space = buffer_extend(out, protobuf_c_message_get_packed_size(message));
    if (!space)
        return error_memory();
    protobuf_c_message_pack(message, space);
    return OK;
}

status message_unpack(const ProtobufCMessageDescriptor *type, struct slice bytes, void *out)
{
    void *message = protobuf_c_message_unpack(type, NULL, bytes.size, bytes.data);
    if (!message)
        return error_new(ERR_CORRUPT, "malformed %s message", type->short_name);
    memcpy(out, &message, sizeof message);
    return OK;
}

status message_clone(const ProtobufCMessage *message, void *out)
{
    SCOPED_BUFFER bytes = {0};
    TRY(message_pack(message, &bytes));
    if (message_unpack(message->descriptor, buffer_slice(&bytes), out) != OK)
        return error_memory();
    return OK;
}

void message_copy_fields(const ProtobufCMessageDescriptor *type, void *to, const void *from)
{
    memcpy((ProtobufCMessage *)to + 1, (const ProtobufCMessage *)from + 1,
           type->sizeof_message - sizeof(ProtobufCMessage));
}

void *message_new(const ProtobufCMessageDescriptor *type)
{
    void *message = malloc(type->sizeof_message);
    if (message)
        protobuf_c_message_init(type, message);
    return message;
}

void message_free(void *message)
{
    protobuf_c_message_free_unpacked(message, NULL);
}

status field_set(ProtobufCBinaryData *field, struct slice bytes)
{
    uint8_t *copy = malloc(bytes.size + 1);
    if (!copy)
        return error_memory();
    if (bytes.size)
        memcpy(copy, bytes.data, bytes.size);
    free(field->data);
    *field = (ProtobufCBinaryData){bytes.size, copy};
    return OK;
}

status field_set_text(char **field, const char *text)
{
    char *copy = strdup(text);
    if (!copy)
        return error_memory();
    if (*field != protobuf_c_empty_string)
        free(*field);
    *field = copy;
    return OK;
}

void *field_add(void *list_pointer, size_t *count, const ProtobufCMessageDescriptor *type)
{
    void **list;
    memcpy(&list, list_pointer, sizeof list);
    list = reallocarray(list, *count + 1, sizeof *list);
    if (!list)
        return NULL;
    memcpy(list_pointer, &list, sizeof list);
    void *added = message_new(type);
    if (added)
        list[(*count)++] = added;
    return added;
}
