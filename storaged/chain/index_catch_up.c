#include "storaged/chain/index_catch_up.h"

#include <stdlib.h>

/* ERR_MISSING for any failure but that of memory. */
static status read_metadata_from(const struct server_context *server, const struct view *view,
                                 const struct holding *holding, uint64_t position,
                                 struct buffer *bytes, struct record_header *header,
                                 struct slice *table)
{
    if (!spans_cover(&holding->spans, position) ||
        !coordinator_disk_is_up(server->coordinator, holding->disk))
        return ERR_MISSING;
    buffer_clear(bytes);
    status code = server->transport->disk->read_record(
        server->transport, holding->disk,
        (struct record_id){view->prefix, position, holding->component}, READ_METADATA, bytes);
    if (code == OK && record_take_header(buffer_slice(bytes), header) == OK &&
        header->id.position == position && prefix_equal(header->id.prefix, view->prefix) &&
        header->width == view->width && header->previous < position &&
        record_take_table(buffer_slice(bytes), header, table) == OK)
        return OK;
    return code == ERR_MEMORY ? code : ERR_MISSING;
}

status read_metadata(const struct server_context *server, const struct view *view,
                     uint64_t position, struct buffer *bytes, struct record_header *header,
                     struct slice *table)
{
    /* A disk's spans also cover the synchruns that the chain has skipped, so one disk of a
     * component may have the record while another only seems to. So all are tried, our own
     * first. */
    for (unsigned pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < view->holdings.count; i++) {
            const struct holding *holding = &view->holdings.items[i];
            if ((disk_list_find(server->disks, holding->disk) == NULL) != pass)
                continue;
            status code = read_metadata_from(server, view, holding, position, bytes, header, table);
            if (code != ERR_MISSING)
                return code;
        }
    }
    return error_new(ERR_MISSING, "no component has the synchrun's table");
}

static status find_holders(const struct server_context *server, const struct view *view,
                           uint64_t position, uint32_t *holders)
{
    SCOPED_BUFFER bytes = {0};
    struct record_header header;
    struct slice table;
    status code = OK;
    *holders = 0;
    for (size_t i = 0; code != ERR_MEMORY && i < view->holdings.count; i++) {
        const struct holding *holding = &view->holdings.items[i];
        if ((code = read_metadata_from(server, view, holding, position, &bytes, &header, &table)) ==
            OK)
            *holders |= bit(holding->component);
    }
    return code == ERR_MEMORY ? code : OK;
}

status orphan_decodes(const struct server_context *server, const struct view *view,
                      uint64_t position, unsigned redundancy, bool *decodes)
{
    uint32_t holders;
    TRY(find_holders(server, view, position, &holders));
    *decodes = count_bits(holders) + redundancy >= view->width;
    return OK;
}

status orphan_may_be_acknowledged(const struct server_context *server, const struct view *view,
                                  uint64_t position, unsigned redundancy, bool *is_possible)
{
    uint32_t holders;
    TRY(find_holders(server, view, position, &holders));
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    const Pb__Supernode *supernode = map_find(map, view->prefix);
    unsigned denials = 0;
    for (unsigned c = 0; supernode && c < view->width; c++) {
        uint32_t disk = component_disk_in(supernode->components[c], position_term(position));
        bool is_heard =
            map_disk_is_removed(map, disk) ||
            (view_answered(view, disk) && coordinator_disk_is_up(server->coordinator, disk));
        denials += is_heard && !(holders & bit(c));
    }
    *is_possible = denials <= MIN(redundancy, map_settings(map)->redundancy);
    return OK;
}

struct catch_up {
    const struct server_context *server;
    const struct view *view;
    struct buffer metadata;
    bool has_holes;
};

/* Sets `earlier` to the synchrun to look at next, and `was_known` if the index had this one. */
static status index_one(struct catch_up *state, uint64_t position, uint64_t *earlier,
                        bool *was_known)
{
    struct index *index = state->server->index;
    struct summary nearest;
    TRY(index_nearest(index, state->view->prefix, position, WALK_BACKWARDS, &nearest));
    *was_known = nearest.position == position;
    *earlier = nearest.previous;
    if (*was_known)
        return OK;
    struct record_header header;
    struct slice table;
    status code =
        read_metadata(state->server, state->view, position, &state->metadata, &header, &table);
    if (code == ERR_MISSING) {
        state->has_holes = true;
        *earlier = (uint32_t)position ? position - 1 : nearest.position;
        return OK;
    }
    TRY(code);
    *earlier = header.previous;
    return index_add_table(index, &header, table);
}

static status index_alone(struct catch_up *state, uint64_t position)
{
    uint64_t earlier;
    bool was_known;
    return index_one(state, position, &earlier, &was_known);
}

static status index_spans(struct catch_up *state, const struct spans *held, uint64_t caught_up)
{
    for (size_t i = 0; i < held->count; i++) {
        uint64_t position = held->items[i].last, earlier;
        for (bool was_known; position > held->items[i].previous; position = earlier) {
            TRY(index_one(state, position, &earlier, &was_known));
            if (was_known && position <= caught_up)
                break;
        }
    }
    /* Where one disk's stretch ends, there may be a synchrun that the chain has passed over. */
    const struct holdings *holdings = &state->view->holdings;
    for (size_t i = 0; i < holdings->count; i++)
        for (size_t s = 0; s < holdings->items[i].spans.count; s++)
            TRY(index_alone(state, holdings->items[i].spans.items[s].last));
    return OK;
}

status index_catch_up(const struct server_context *server, const struct view *view,
                      uint64_t *caught_up, bool *has_holes)
{
    struct catch_up state = {.server = server, .view = view};
    struct spans held = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < view->holdings.count; i++)
        code = spans_append_all(&held, &view->holdings.items[i].spans);
    spans_normalise(&held);
    if (code == OK && server->has_peers)
        code = index_spans(&state, &held, *caught_up);
    *has_holes = state.has_holes || held.count > 1 || (held.count && held.items[0].previous);
    if (code == OK && !*has_holes)
        *caught_up = MAX(*caught_up, spans_last(&held));
    free(held.items);
    buffer_free(&state.metadata);
    return code;
}

status index_decided(const struct server_context *server, const struct view *view)
{
    struct catch_up state = {.server = server, .view = view};
    status code = OK;
    for (size_t i = 0; server->has_peers && code == OK && i < view->decisions.count; i++)
        code = index_alone(&state, view->decisions.items[i].position);
    buffer_free(&state.metadata);
    return code;
}
