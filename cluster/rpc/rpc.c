#include "cluster/rpc/rpc.h"

#include <string.h>

/* Methods are numbered from 1, in the order of the API's services. */
static bool find_method(struct rpc *call, uint32_t kind)
{
    call->kind = kind;
    for (size_t i = 0; kind && (call->service = call->api->services[i]); i++) {
        if (kind <= call->service->n_methods) {
            call->method = &call->service->methods[kind - 1];
            return true;
        }
        kind -= call->service->n_methods;
    }
    return false;
}

const ProtobufCServiceDescriptor *rpc_service_of(const struct rpc_api *api, uint32_t kind)
{
    struct rpc call = {.api = api};
    return find_method(&call, kind) ? call.service : NULL;
}

size_t rpc_find_row(const struct rpc *call, const void *table, size_t count, size_t row_size)
{
    for (size_t row = 0;; row++) {
        ASSERT(row < count);
        const ProtobufCMessageDescriptor *type;
        memcpy(&type, (const uint8_t *)table + row * row_size, sizeof type);
        if (type == call->method->input)
            return row;
    }
}

struct payload_cursor rpc_payload(const struct rpc *call)
{
    if (call->part_count == 0)
        return (struct payload_cursor){0};
    return (struct payload_cursor){call->parts, call->parts + call->part_count, {0}};
}

/* A body is the size of the header, the header, and then the message. */
static status pack_body(struct rpc *call, const ProtobufCMessage *header,
                        const ProtobufCMessage *message, struct buffer *out)
{
    TRY(arena_status(&call->arena));
    buffer_put_varint(out, protobuf_c_message_get_packed_size(header));
    TRY(message_pack(header, out));
    return message_pack(message, out);
}

static status unpack_body(struct rpc *call, struct slice body,
                          const ProtobufCMessageDescriptor *header_type, void **header,
                          const ProtobufCMessageDescriptor *message_type, void **message)
{
    struct cursor in = cursor_over(body);
    struct slice header_bytes = body.size ? cursor_sized(&in) : body;
    if (in.failed)
        return error_new(ERR_INVALID, "malformed %s message", message_type->short_name);
    TRY(arena_unpack(&call->arena, header_type, header_bytes, header));
    size_t size = in.left;
    return arena_unpack(&call->arena, message_type,
                        (struct slice){size ? cursor_take(&in, size) : NULL, size}, message);
}

static void empty_reply(struct rpc *call)
{
    call->reply_header = arena_message(&call->arena, call->api->reply_header);
    call->reply = arena_message(&call->arena, call->method->output);
}

void *rpc_begin(struct rpc *call, const struct rpc_api *api,
                const ProtobufCMessageDescriptor *request_type)
{
    *call = (struct rpc){.api = api};
    do
        ASSERT(find_method(call, call->kind + 1));
    while (call->method->input != request_type);
    call->header = arena_message(&call->arena, api->header);
    empty_reply(call);
    return call->request = arena_message(&call->arena, request_type);
}

status rpc_end(struct rpc *call, status code)
{
    arena_free(&call->arena);
    return code;
}

status rpc_bad_reply(const struct rpc *call)
{
    return error_new(ERR_IO, "a %s sent a malformed reply to %s", call->api->server,
                     call->method->name);
}

static status deliver(struct rpc *call, const struct rpc_target *target, struct slice body,
                      struct reply reply)
{
    struct request request = {call->kind, body, call->parts, call->part_count};
    size_t earlier_bytes = reply.payload->size;
    status code = target->service ? target->service->handle(target->service, NULL, &request, reply)
                                  : target->network->ops->call(target->network, &target->to,
                                                               &request, target->timeout_ns, reply);
    call->sent_bytes = body.size + slices_size(call->parts, call->part_count);
    call->received_bytes =
        reply.body->size + reply.payload->size - MIN(earlier_bytes, reply.payload->size);
    return code;
}

status rpc_send(struct rpc *call, const struct rpc_target *target)
{
    SCOPED_BUFFER body = {0}, answer = {0}, unwanted = {0};
    struct error outcome = {0};
    call->sent_bytes = call->received_bytes = 0;
    error_keep(&outcome, pack_body(call, call->header, call->request, &body));
    if (outcome.code == OK)
        error_keep(&outcome,
                   deliver(call, target, buffer_slice(&body),
                           (struct reply){&answer, call->payload ? call->payload : &unwanted}));
    status code = unpack_body(call, buffer_slice(&answer), call->api->reply_header,
                              &call->reply_header, call->method->output, &call->reply);
    if (code != OK) {
        error_keep(&outcome, code == ERR_MEMORY ? code : rpc_bad_reply(call));
        empty_reply(call);
    }
    if (call->arena.is_secret && body.size)
        explicit_bzero(body.data, body.size);
    return error_raise(&outcome);
}

status rpc_serve(const struct rpc_api *api, rpc_handler handler, void *context,
                 const struct public_key *caller, const struct request *request, struct reply reply)
{
    struct rpc call = {api, .parts = request->parts, .part_count = request->part_count,
                       .payload = reply.payload};
    if (!find_method(&call, request->kind))
        return error_new(ERR_NEWER, "this %s does not know call %u; upgrade it", api->server,
                         request->kind);
    empty_reply(&call);
    status code = unpack_body(&call, request->body, api->header, &call.header, call.method->input,
                              &call.request);
    if (code != OK)
        return rpc_end(&call, code);

    struct error outcome = {0};
    error_keep(&outcome, handler(context, caller, &call));
    error_keep(&outcome, buffer_status(reply.payload));
    error_keep(&outcome, pack_body(&call, call.reply_header, call.reply, reply.body));
    /* It is this process that is stopping, not the caller, who should ask another. */
    if (caller && outcome.code == ERR_STOPPING)
        outcome.code = ERR_UNAVAILABLE;
    return rpc_end(&call, error_raise(&outcome));
}
