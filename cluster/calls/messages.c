#include "cluster/calls/messages.h"

void holdings_to_message(struct arena *arena, const struct holdings *holdings, Pb__SurveyReply *out)
{
    for (size_t i = 0; i < holdings->count; i++) {
        const struct spans *spans = &holdings->items[i].spans;
        Pb__Holding *holding = ROW_ADD(arena, out, holdings);
        holding->component = holdings->items[i].component;
        for (size_t s = 0; s < spans->count; s++) {
            Pb__Holding__Span *span = ROW_ADD(arena, holding, spans);
            span->previous = spans->items[s].previous;
            span->first = spans->items[s].first;
            span->last = spans->items[s].last;
        }
    }
}

status holdings_from_message(const Pb__SurveyReply *message, uint32_t disk, struct holdings *out)
{
    for (size_t i = 0; message && i < message->n_holdings; i++) {
        const Pb__Holding *holding = message->holdings[i];
        if (holding->component >= MAX_WIDTH)
            return error_new(ERR_INVALID, "a disk reports component %u", holding->component);
        TRY(ARRAY_PUSH(out, ((struct holding){disk, (uint8_t)holding->component, {0}})));
        struct spans *spans = &out->items[out->count - 1].spans;
        for (size_t s = 0; s < holding->n_spans; s++) {
            const Pb__Holding__Span *span = holding->spans[s];
            TRY(ARRAY_PUSH(spans, ((struct span){span->previous, span->first, span->last})));
        }
        spans_normalise(spans);
    }
    return OK;
}

status container_check(const Pb__ListedContainer *container)
{
    return container && container->component < MAX_WIDTH ? OK : field_out_of_range();
}

void copy_to_message(const struct copy *copy, Pb__StoredCopy *out)
{
    out->position = copy->position;
    out->offset = copy->offset;
    out->size = copy->size;
    out->redundancy = copy->redundancy;
    out->is_delta = copy->is_delta;
}

status copy_from_message(const Pb__StoredCopy *message, struct copy *out)
{
    if (!message || message->redundancy >= MAX_WIDTH)
        return field_out_of_range();
    *out = (struct copy){message->position, message->offset, message->size,
                         (uint8_t)message->redundancy, message->is_delta};
    return OK;
}

status prefix_from_fields(uint64_t bits, uint32_t length, struct prefix *out)
{
    *out = (struct prefix){bits, (uint8_t)length};
    return length <= PREFIX_MAX_LENGTH && prefix_is_valid(*out) ? OK : field_out_of_range();
}
