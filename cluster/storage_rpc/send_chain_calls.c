/* The calls to a chain, sent over the network. serve_chain_calls.c is the other end. */
#include "cluster/storage_rpc/storage_client_private.h"

#include "cluster/calls/messages.h"

enum {
    PROBE_ADDRESSES = 1 << 16 /* in one message */
};

static status send_blocks(struct transport *transport, struct rpc *call, struct prefix prefix,
                          Pb__SealedBlocks *message, uint64_t generation,
                          const struct sealed_block *blocks, size_t count)
{
    struct slice *parts = arena_allocate(&call->arena, count * sizeof *parts);
    message->generation = generation;
    for (size_t i = 0; parts && i < count; i++) {
        Pb__SealedBlocks__Block *row = ROW_ADD(&call->arena, message, blocks);
        row->address = field_borrow_address(&blocks[i].address);
        row->redundancy = blocks[i].redundancy;
        row->is_delta = blocks[i].is_delta;
        row->size = (uint32_t)blocks[i].sealed.size;
        row->pointers = field_borrow(blocks[i].pointers);
        row->key = field_borrow(blocks[i].key);
        parts[i] = blocks[i].sealed;
    }
    call->parts = parts;
    call->part_count = count;
    return send_to_chain(transport, call, prefix, true);
}

static status call_write(struct transport *transport, struct prefix prefix, uint64_t generation,
                         const struct sealed_block *blocks, size_t count, uint64_t *stored_bytes)
{
    SCOPED_RPC call;
    Pb__WriteRequest *request = rpc_begin(&call, &storage_api, &pb__write_request__descriptor);
    status code = send_blocks(transport, &call, prefix, FIELD_NEW(&call.arena, request, blocks),
                              generation, blocks, count);
    const Pb__WriteReply *reply = call.reply;
    *stored_bytes = code == OK ? reply->stored_bytes : 0;
    return code;
}

static status call_replace(struct transport *transport, struct prefix prefix, uint64_t generation,
                           const struct sealed_block *blocks, size_t count)
{
    SCOPED_RPC call;
    Pb__ReplaceRequest *request = rpc_begin(&call, &storage_api, &pb__replace_request__descriptor);
    return send_blocks(transport, &call, prefix, FIELD_NEW(&call.arena, request, blocks),
                       generation, blocks, count);
}

static status take_presences(const struct rpc *call, struct presence *out, size_t count)
{
    const Pb__ProbeReply *reply = call->reply;
    if (reply->n_presences != count)
        return rpc_bad_reply(call);
    for (size_t i = 0; i < count; i++) {
        const Pb__ProbeReply__Presence *row = reply->presences[i];
        if (MAX(row->state, row->whole_state) > PRESENCE_SOUND)
            return rpc_bad_reply(call);
        out[i] = (struct presence){.state = (uint8_t)row->state,
                                   .redundancy = (uint8_t)row->redundancy,
                                   .has_pointers = row->has_pointers,
                                   .whole_state = (uint8_t)row->whole_state,
                                   .whole_redundancy = (uint8_t)row->whole_redundancy};
        if (row->delta_base.len)
            TRY(address_from_field(row->delta_base, &out[i].base));
    }
    return OK;
}

static status call_probe(struct transport *transport, struct prefix prefix, Pb__ChainQuery query,
                         const struct address *addresses, size_t count, struct presence *out)
{
    size_t first = 0;
    do {
        size_t share = MIN(count - first, PROBE_ADDRESSES);
        struct rpc call;
        Pb__ProbeRequest *request = rpc_begin(&call, &storage_api, &pb__probe_request__descriptor);
        message_copy_fields(&pb__chain_query__descriptor, FIELD_NEW(&call.arena, request, query),
                            &query);
        for (size_t i = first; i < first + share; i++)
            VALUE_ADD(&call.arena, request, addresses, field_borrow_address(&addresses[i]));
        status code = send_to_chain(transport, &call, prefix, query.for_write);
        TRY(rpc_end(&call, code == OK ? take_presences(&call, out + first, share) : code));
        first += share;
    } while (first < count);
    return OK;
}

static status take_locations(const struct rpc *call, size_t count, struct locations *out)
{
    const Pb__FindCopiesReply *reply = call->reply;
    for (size_t i = 0; i < reply->n_locations; i++) {
        const Pb__FindCopiesReply__Location *row = reply->locations[i];
        if (row->item >= count ||
            (uint64_t)row->pointers_at + row->pointers_size > reply->pointers.len)
            return rpc_bad_reply(call);
        struct location location = {.item = row->item,
                                    .pointers_at = (uint32_t)out->pointers.size + row->pointers_at,
                                    .pointers_size = row->pointers_size};
        TRY(copy_from_message(row->copy, &location.copy));
        TRY(ARRAY_PUSH(&out->list, location));
    }
    buffer_put(&out->pointers, reply->pointers.data, reply->pointers.len);
    return buffer_status(&out->pointers);
}

static status call_locate(struct transport *transport, struct prefix prefix,
                          const struct address *addresses, size_t count, struct locations *out)
{
    SCOPED_RPC call;
    Pb__FindCopiesRequest *request =
        rpc_begin(&call, &storage_api, &pb__find_copies_request__descriptor);
    for (size_t i = 0; i < count; i++)
        VALUE_ADD(&call.arena, request, addresses, field_borrow_address(&addresses[i]));
    TRY(send_to_chain(transport, &call, prefix, false));
    return take_locations(&call, count, out);
}

static status call_find_roots(struct transport *transport, struct prefix prefix,
                              const struct root_query *query, struct root_list *out)
{
    SCOPED_RPC call;
    Pb__FindRootsRequest *request =
        rpc_begin(&call, &storage_api, &pb__find_roots_request__descriptor);
    request->start = field_borrow(query->start);
    request->key_prefix = field_borrow(query->prefix);
    request->limit = query->limit;
    request->exact = query->exact;
    status code = send_to_chain(transport, &call, prefix, false);
    const Pb__FindRootsReply *reply = call.reply;
    for (size_t i = 0; code == OK && i < reply->n_roots; i++) {
        struct address address;
        if ((code = address_from_field(reply->roots[i]->address, &address)) == OK)
            code = root_list_add(out, slice_of_field(reply->roots[i]->key), &address);
    }
    return code;
}

static status call_note_damage(struct transport *transport, struct prefix prefix, uint64_t checked,
                               const struct damage *damages, size_t count)
{
    SCOPED_RPC call;
    Pb__NoteDamageRequest *request =
        rpc_begin(&call, &storage_api, &pb__note_damage_request__descriptor);
    request->checked = checked;
    for (size_t i = 0; i < count; i++) {
        Pb__NoteDamageRequest__Damage *row = ROW_ADD(&call.arena, request, damages);
        copy_to_message(&damages[i].copy, FIELD_NEW(&call.arena, row, copy));
        row->components = damages[i].components;
        row->deceptive = damages[i].deceptive;
    }
    return send_to_chain(transport, &call, prefix, false);
}

static status call_assess(struct transport *transport, struct prefix prefix, Pb__ChainQuery query,
                          struct chain_health *out)
{
    SCOPED_RPC call;
    Pb__AssessRequest *request = rpc_begin(&call, &storage_api, &pb__assess_request__descriptor);
    message_copy_fields(&pb__chain_query__descriptor, FIELD_NEW(&call.arena, request, query),
                        &query);
    status code = send_to_chain(transport, &call, prefix, false);
    if (code != OK)
        return code;
    const Pb__AssessReply *reply = call.reply;
    *out = (struct chain_health){.lost_blocks = reply->lost_blocks,
                                 .unavailable_blocks = reply->unavailable_blocks,
                                 .stranded_bytes = reply->stranded_bytes,
                                 .disks_away = reply->disks_away,
                                 .map_version = reply->map_version,
                                 .stale_homes = reply->stale_homes};
    for (size_t m = 0; m < MIN(reply->n_classes, COUNT_OF(out->classes)); m++) {
        const Pb__AssessReply__ClassHealth *row = reply->classes[m];
        out->classes[m] = (struct class_health){.fatal[DOMAIN_NODE] = row->fatal_nodes,
                                                .fatal[DOMAIN_DEVICE] = row->fatal_devices,
                                                .fatal[DOMAIN_DISK] = row->fatal_disks,
                                                .missing_bytes = row->missing_bytes,
                                                .moving_bytes = row->moving_bytes,
                                                .recode_bytes = row->recode_bytes};
    }
    return OK;
}

static status call_list_synchruns(struct transport *transport, struct prefix prefix, uint64_t after,
                                  uint32_t limit, struct positions *out)
{
    SCOPED_RPC call;
    Pb__ListSynchrunsRequest *request =
        rpc_begin(&call, &storage_api, &pb__list_synchruns_request__descriptor);
    request->after = after;
    request->limit = limit;
    TRY(send_to_chain(transport, &call, prefix, false));
    const Pb__ListSynchrunsReply *reply = call.reply;
    for (size_t i = 0; i < reply->n_positions; i++)
        TRY(ARRAY_PUSH(out, reply->positions[i]));
    return OK;
}

const struct chain_calls remote_chain_calls = {
    .write = call_write,
    .replace = call_replace,
    .probe = call_probe,
    .locate = call_locate,
    .find_roots = call_find_roots,
    .note_damage = call_note_damage,
    .assess = call_assess,
    .list_synchruns = call_list_synchruns,
};
