/* The calls to a chain, as a storage server takes them from the network. */
#include "cluster/storage_rpc/storage_service_private.h"

#include <stdlib.h>

enum {
    MAX_LISTED = 8192
};

static status take_blocks(struct storage_request *in, const Pb__SealedBlocks *message,
                          struct sealed_block **out)
{
    if (!message)
        return field_out_of_range();
    struct payload_cursor payload = rpc_payload(in->call);
    struct sealed_block *blocks = *out =
        arena_allocate(in->arena, message->n_blocks * sizeof *blocks);
    TRY(arena_status(in->arena));
    for (size_t i = 0; i < message->n_blocks; i++) {
        const Pb__SealedBlocks__Block *row = message->blocks[i];
        blocks[i] = (struct sealed_block){.redundancy = (uint8_t)row->redundancy,
                                          .sealed = payload_take(&payload, row->size),
                                          .pointers = slice_of_field(row->pointers),
                                          .key = slice_of_field(row->key),
                                          .is_delta = row->is_delta};
        TRY(address_from_field(row->address, &blocks[i].address));
        if (row->redundancy >= MAX_WIDTH || payload.in.failed)
            return field_out_of_range();
    }
    return OK;
}

/* A proxy may have sealed the blocks just before it heard of a change of the passphrase. A proxy
 * whose map is newer than ours has a key that we do not know, so its blocks pass. */
static status check_sealing_key(const struct storage_request *in, const struct sealed_block *blocks,
                                size_t count)
{
    SCOPED_MAP *map = coordinator_map(members_coordinator(in->service->members));
    uint32_t newest = keyring_newest_in(slice_of_field(map_settings(map)->keyring));
    bool is_ahead = in->header->map_version > map_version(map);
    return is_ahead || blocks_have_key(blocks, count, newest)
               ? OK
               : error_new(ERR_RETRY, "the passphrase has changed since these blocks were sealed");
}

status handle_write(struct storage_request *in)
{
    const Pb__WriteRequest *request = in->call->request;
    Pb__WriteReply *reply = in->call->reply;
    struct sealed_block *blocks;
    TRY(take_blocks(in, request->blocks, &blocks));
    TRY(check_sealing_key(in, blocks, request->blocks->n_blocks));
    return in->to->chain->write(in->to, in->prefix, request->blocks->generation, blocks,
                                request->blocks->n_blocks, &reply->stored_bytes);
}

status handle_replace(struct storage_request *in)
{
    const Pb__ReplaceRequest *request = in->call->request;
    struct sealed_block *blocks;
    TRY(take_blocks(in, request->blocks, &blocks));
    return in->to->chain->replace(in->to, in->prefix, request->blocks->generation, blocks,
                                  request->blocks->n_blocks);
}

/* A question that only reads is answered better once any disks that were moved have been found. */
static void find_moved_disks(const struct storage_request *in)
{
    storage_client_search_if_short(in->service->remote, in->prefix);
}

status handle_probe(struct storage_request *in)
{
    const Pb__ProbeRequest *request = in->call->request;
    Pb__ProbeReply *reply = in->call->reply;
    Pb__ChainQuery query = request->query ? *request->query : (Pb__ChainQuery){0};
    struct address *addresses;
    struct presence *answers = arena_allocate(in->arena, request->n_addresses * sizeof *answers);
    TRY(arena_addresses(in->arena, request->addresses, request->n_addresses, &addresses));
    if (!query.for_write)
        find_moved_disks(in);
    TRY(in->to->chain->probe(in->to, in->prefix, query, addresses, request->n_addresses, answers));
    for (size_t i = 0; i < request->n_addresses; i++) {
        Pb__ProbeReply__Presence *row = ROW_ADD(in->arena, reply, presences);
        row->state = answers[i].state;
        row->redundancy = answers[i].redundancy;
        row->has_pointers = answers[i].has_pointers;
        row->whole_state = answers[i].whole_state;
        row->whole_redundancy = answers[i].whole_redundancy;
        row->delta_base = field_borrow_address(&answers[i].base);
    }
    return OK;
}

status handle_find_copies(struct storage_request *in)
{
    const Pb__FindCopiesRequest *request = in->call->request;
    Pb__FindCopiesReply *reply = in->call->reply;
    struct address *addresses;
    struct locations found = {0};
    TRY(arena_addresses(in->arena, request->addresses, request->n_addresses, &addresses));
    find_moved_disks(in);
    status code =
        in->to->chain->locate(in->to, in->prefix, addresses, request->n_addresses, &found);
    for (size_t i = 0; i < found.list.count; i++) {
        const struct location *location = &found.list.items[i];
        Pb__FindCopiesReply__Location *row = ROW_ADD(in->arena, reply, locations);
        copy_to_message(&location->copy, FIELD_NEW(in->arena, row, copy));
        row->item = location->item;
        row->pointers_at = location->pointers_at;
        row->pointers_size = location->pointers_size;
    }
    reply->pointers = arena_bytes(in->arena, buffer_slice(&found.pointers));
    locations_free(&found);
    return code;
}

status handle_find_roots(struct storage_request *in)
{
    const Pb__FindRootsRequest *request = in->call->request;
    Pb__FindRootsReply *reply = in->call->reply;
    if (request->limit > MAX_LISTED)
        return field_out_of_range();
    struct root_query query = {slice_of_field(request->start), slice_of_field(request->key_prefix),
                               request->limit, request->exact};
    struct root_list found = {0};
    find_moved_disks(in);
    status code = in->to->chain->find_roots(in->to, in->prefix, &query, &found);
    for (size_t i = 0; i < found.list.count; i++) {
        Pb__FindRootsReply__Root *row = ROW_ADD(in->arena, reply, roots);
        row->key = arena_bytes(in->arena, root_list_key(&found, i));
        row->address = arena_bytes(in->arena, address_slice(&found.list.items[i].address));
    }
    root_list_free(&found);
    return code;
}

status handle_note_damage(struct storage_request *in)
{
    const Pb__NoteDamageRequest *request = in->call->request;
    struct damage *damages = arena_allocate(in->arena, request->n_damages * sizeof *damages);
    TRY(arena_status(in->arena));
    for (size_t i = 0; i < request->n_damages; i++) {
        TRY(copy_from_message(request->damages[i]->copy, &damages[i].copy));
        damages[i].components = request->damages[i]->components;
        damages[i].deceptive = request->damages[i]->deceptive;
    }
    return in->to->chain->note_damage(in->to, in->prefix, request->checked, damages,
                                      request->n_damages);
}

status handle_assess(struct storage_request *in)
{
    const Pb__AssessRequest *request = in->call->request;
    Pb__AssessReply *reply = in->call->reply;
    Pb__ChainQuery query = request->query ? *request->query : (Pb__ChainQuery){0};
    struct chain_health health;
    find_moved_disks(in);
    TRY(in->to->chain->assess(in->to, in->prefix, query, &health));
    for (size_t m = 0; m < COUNT_OF(health.classes); m++) {
        Pb__AssessReply__ClassHealth *row = ROW_ADD(in->arena, reply, classes);
        row->fatal_nodes = health.classes[m].fatal[DOMAIN_NODE];
        row->fatal_devices = health.classes[m].fatal[DOMAIN_DEVICE];
        row->fatal_disks = health.classes[m].fatal[DOMAIN_DISK];
        row->missing_bytes = health.classes[m].missing_bytes;
        row->moving_bytes = health.classes[m].moving_bytes;
        row->recode_bytes = health.classes[m].recode_bytes;
    }
    reply->lost_blocks = health.lost_blocks;
    reply->unavailable_blocks = health.unavailable_blocks;
    reply->stranded_bytes = health.stranded_bytes;
    reply->disks_away = health.disks_away;
    reply->map_version = health.map_version;
    reply->stale_homes = health.stale_homes;
    return OK;
}

status handle_list_synchruns(struct storage_request *in)
{
    const Pb__ListSynchrunsRequest *request = in->call->request;
    Pb__ListSynchrunsReply *reply = in->call->reply;
    if (request->limit > MAX_LISTED)
        return field_out_of_range();
    struct positions found = {0};
    status code =
        in->to->chain->list_synchruns(in->to, in->prefix, request->after, request->limit, &found);
    for (size_t i = 0; i < found.count; i++)
        VALUE_ADD(in->arena, reply, positions, found.items[i]);
    free(found.items);
    return code;
}
