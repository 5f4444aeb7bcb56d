#include "cluster/calls/lists.h"

enum {
    PROBED_POINTERS = 1,
    PROBED_DELTA = 2
};

status list_status(const struct cursor *in)
{
    return in->failed ? error_new(ERR_INVALID, "a list in the message is malformed") : OK;
}

static bool has_row(const struct cursor *in)
{
    return in->left && !in->failed;
}

void addresses_put(struct buffer *out, const struct address *addresses, size_t count)
{
    for (size_t i = 0; i < count; i++)
        address_put(out, &addresses[i]);
}

void holdings_put(struct buffer *out, const struct holdings *holdings)
{
    for (size_t i = 0; i < holdings->count; i++) {
        const struct spans *spans = &holdings->items[i].spans;
        buffer_put_u8(out, holdings->items[i].component);
        buffer_put_varint(out, spans->count);
        for (size_t s = 0; s < spans->count; s++) {
            buffer_put_varint(out, spans->items[s].previous);
            buffer_put_varint(out, spans->items[s].first);
            buffer_put_varint(out, spans->items[s].last);
        }
    }
}

status holdings_take(struct slice bytes, uint32_t disk, struct holdings *out)
{
    struct cursor in = cursor_over(bytes);
    while (has_row(&in)) {
        TRY(ARRAY_PUSH(out, ((struct holding){disk, cursor_u8(&in), {0}})));
        struct spans *spans = &out->items[out->count - 1].spans;
        for (uint64_t left = cursor_varint(&in); left && !in.failed; left--) {
            struct span span = {.previous = cursor_varint(&in)};
            span.first = cursor_varint(&in);
            span.last = cursor_varint(&in);
            TRY(ARRAY_PUSH(spans, span));
        }
        spans_normalise(spans);
    }
    return list_status(&in);
}

void extents_put(struct buffer *out, const struct extent *extents, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        buffer_put_u64(out, extents[i].record.prefix.bits);
        buffer_put_u8(out, extents[i].record.prefix.length);
        buffer_put_varint(out, extents[i].record.position);
        buffer_put_u8(out, extents[i].record.component);
        buffer_put_varint(out, extents[i].offset);
        buffer_put_varint(out, extents[i].size);
    }
}

status extents_take(struct slice bytes, struct extents *out)
{
    struct cursor in = cursor_over(bytes);
    while (has_row(&in)) {
        struct extent extent = {.record.prefix.bits = cursor_u64(&in)};
        extent.record.prefix.length = (uint8_t)cursor_bounded(&in, PREFIX_MAX_LENGTH);
        extent.record.position = cursor_varint(&in);
        extent.record.component = cursor_u8(&in);
        extent.offset = cursor_bounded(&in, UINT32_MAX);
        extent.size = cursor_bounded(&in, UINT32_MAX);
        TRY(ARRAY_PUSH(out, extent));
    }
    return list_status(&in);
}

void sealed_blocks_put(struct buffer *out, const struct sealed_block *blocks, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        address_put(out, &blocks[i].address);
        buffer_put_u8(out, class_byte(blocks[i].redundancy, blocks[i].is_delta));
        buffer_put_varint(out, blocks[i].sealed.size);
        buffer_put_sized(out, blocks[i].pointers.data, blocks[i].pointers.size);
        buffer_put_sized(out, blocks[i].key.data, blocks[i].key.size);
    }
}

status sealed_blocks_take(struct slice bytes, struct payload_cursor payload,
                          struct sealed_blocks *out)
{
    struct cursor in = cursor_over(bytes);
    while (has_row(&in)) {
        struct sealed_block block;
        address_take(&in, &block.address);
        class_take(&in, &block.redundancy, &block.is_delta);
        block.sealed = payload_take(&payload, cursor_bounded(&in, MESSAGE_MAX_BYTES));
        block.pointers = cursor_sized(&in);
        block.key = cursor_sized(&in);
        TRY(ARRAY_PUSH(out, block));
    }
    in.failed |= payload.in.failed;
    return list_status(&in);
}

void presences_put(struct buffer *out, const struct presence *presences, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        buffer_put_u8(out, presences[i].state);
        buffer_put_u8(out, presences[i].redundancy);
        buffer_put_u8(out, (uint8_t)((presences[i].has_pointers ? PROBED_POINTERS : 0) |
                                     (presences[i].base.bytes[0] ? PROBED_DELTA : 0)));
        if (!presences[i].base.bytes[0])
            continue;
        buffer_put_u8(out, presences[i].whole_state);
        buffer_put_u8(out, presences[i].whole_redundancy);
        address_put(out, &presences[i].base);
    }
}

status presences_take(struct slice bytes, struct presence *out, size_t count)
{
    struct cursor in = cursor_over(bytes);
    for (size_t i = 0; i < count; i++) {
        uint8_t state = (uint8_t)cursor_bounded(&in, PRESENCE_SOUND);
        uint8_t redundancy = cursor_u8(&in), flags = cursor_u8(&in);
        out[i] =
            (struct presence){state, redundancy, flags & PROBED_POINTERS, state, redundancy, {{0}}};
        if (!(flags & PROBED_DELTA))
            continue;
        out[i].whole_state = (uint8_t)cursor_bounded(&in, PRESENCE_SOUND);
        out[i].whole_redundancy = cursor_u8(&in);
        address_take(&in, &out[i].base);
    }
    return list_status(&in);
}

void locations_put(struct buffer *out, const struct locations *locations)
{
    for (size_t i = 0; i < locations->list.count; i++) {
        const struct location *location = &locations->list.items[i];
        bool first = i == 0 || location[-1].item != location->item;
        size_t size = first || location->copy.is_delta ? location->pointers_size : 0;
        buffer_put_varint(out, location->item);
        copy_put(out, &location->copy);
        buffer_put_sized(out, size ? locations->pointers.data + location->pointers_at : NULL, size);
    }
}

status locations_take(struct slice bytes, struct locations *out)
{
    struct cursor in = cursor_over(bytes);
    for (struct location location = {.item = UINT32_MAX}; has_row(&in);) {
        uint32_t item = cursor_bounded(&in, UINT32_MAX - 1);
        copy_take(&in, &location.copy);
        struct slice pointers = cursor_sized(&in);
        if (item != location.item || location.copy.is_delta) {
            location.item = item;
            location.pointers_at = (uint32_t)out->pointers.size;
            location.pointers_size = (uint32_t)pointers.size;
            buffer_put(&out->pointers, pointers.data, pointers.size);
        }
        TRY(ARRAY_PUSH(&out->list, location));
    }
    TRY(buffer_status(&out->pointers));
    return list_status(&in);
}

void root_list_put(struct buffer *out, const struct root_list *roots)
{
    for (size_t i = 0; i < roots->list.count; i++) {
        struct slice key = root_list_key(roots, i);
        address_put(out, &roots->list.items[i].address);
        buffer_put_sized(out, key.data, key.size);
    }
}

status root_list_take(struct slice bytes, struct root_list *out)
{
    struct cursor in = cursor_over(bytes);
    while (has_row(&in)) {
        struct address address;
        address_take(&in, &address);
        TRY(root_list_add(out, cursor_sized(&in), &address));
    }
    return list_status(&in);
}

void damages_put(struct buffer *out, const struct damage *damages, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        copy_put(out, &damages[i].copy);
        buffer_put_u32(out, damages[i].components);
        buffer_put_u32(out, damages[i].deceptive);
    }
}

status damages_take(struct slice bytes, struct damages *out)
{
    struct cursor in = cursor_over(bytes);
    while (has_row(&in)) {
        struct damage damage;
        copy_take(&in, &damage.copy);
        damage.components = cursor_u32(&in);
        damage.deceptive = cursor_u32(&in);
        TRY(ARRAY_PUSH(out, damage));
    }
    return list_status(&in);
}

void positions_put(struct buffer *out, const struct positions *positions)
{
    for (size_t i = 0; i < positions->count; i++)
        buffer_put_varint(out, positions->items[i]);
}

status positions_take(struct slice bytes, struct positions *out)
{
    struct cursor in = cursor_over(bytes);
    while (has_row(&in))
        TRY(ARRAY_PUSH(out, cursor_varint(&in)));
    return list_status(&in);
}

void classes_put(struct buffer *out, const struct chain_health *health)
{
    for (size_t m = 0; m < COUNT_OF(health->classes); m++) {
        const struct class_health *each = &health->classes[m];
        if (!each->fatal[DOMAIN_DISK] && !each->recode_bytes && !each->missing_bytes &&
            !each->moving_bytes)
            continue;
        buffer_put_varint(out, m);
        for (unsigned domain = 0; domain < DOMAIN_COUNT; domain++)
            buffer_put_varint(out, each->fatal[domain]);
        buffer_put_varint(out, each->missing_bytes);
        buffer_put_varint(out, each->moving_bytes);
        buffer_put_varint(out, each->recode_bytes);
    }
}

status classes_take(struct slice bytes, struct chain_health *health)
{
    struct cursor in = cursor_over(bytes);
    while (has_row(&in)) {
        struct class_health *each =
            &health->classes[cursor_bounded(&in, COUNT_OF(health->classes) - 1)];
        for (unsigned domain = 0; domain < DOMAIN_COUNT; domain++)
            each->fatal[domain] = cursor_bounded(&in, UINT32_MAX);
        each->missing_bytes = cursor_varint(&in);
        each->moving_bytes = cursor_varint(&in);
        each->recode_bytes = cursor_varint(&in);
    }
    return list_status(&in);
}

void containers_put(struct buffer *out, const struct listed_container *containers, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        buffer_put_u64(out, containers[i].id);
        buffer_put_varint(out, containers[i].size);
        buffer_put_varint(out, containers[i].first);
        buffer_put_varint(out, containers[i].last);
        buffer_put_u8(out, containers[i].component);
        buffer_put_u8(out, containers[i].is_large);
    }
}

status containers_take(struct slice bytes, struct listed_containers *out)
{
    struct cursor in = cursor_over(bytes);
    while (has_row(&in)) {
        struct listed_container container = {.id = cursor_u64(&in)};
        container.size = cursor_varint(&in);
        container.first = cursor_varint(&in);
        container.last = cursor_varint(&in);
        container.component = (uint8_t)cursor_bounded(&in, MAX_WIDTH - 1);
        container.is_large = cursor_u8(&in);
        TRY(ARRAY_PUSH(out, container));
    }
    return list_status(&in);
}
