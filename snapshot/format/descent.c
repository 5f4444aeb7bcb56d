#include "snapshot/format/descent.h"

static size_t find(const struct descent *descent, uint64_t line)
{
    size_t i = 0;
    while (i < descent->count && descent->tips[i].line != line)
        i++;
    return i;
}

uint64_t descent_order(const struct descent *descent, uint64_t line)
{
    size_t i = find(descent, line);
    return i < descent->count ? descent->tips[i].order : 0;
}

bool descent_includes(const struct descent *later, const struct descent *earlier)
{
    for (size_t i = 0; i < earlier->own_count; i++) {
        size_t at = find(later, earlier->tips[i].line);
        if (at == later->count || later->tips[at].order < earlier->tips[i].order)
            return false;
    }
    return true;
}

bool descent_is_all_in_common(const struct descent *common, const struct descent *a,
                              const struct descent *b)
{
    for (size_t i = 0; i < a->count; i++) {
        const struct tip *tip = &a->tips[i];
        if (descent_order(common, tip->line) < MIN(tip->order, descent_order(b, tip->line)))
            return false;
    }
    return true;
}

/* False if there is no room for a new line. */
static bool learn(struct descent *descent, struct tip tip)
{
    size_t i = find(descent, tip.line);
    if (i == DESCENT_MAX_TIPS)
        return false;
    if (i == descent->count)
        descent->tips[descent->count++] = tip;
    descent->tips[i].order = MAX(descent->tips[i].order, tip.order);
    return true;
}

bool descent_join(const struct descent *a, const struct descent *b, struct descent *out)
{
    struct descent joined = *a;
    joined.count = a->own_count;
    for (size_t i = 0; i < b->own_count; i++)
        if (!learn(&joined, b->tips[i]))
            return false;
    joined.own_count = joined.count;
    for (size_t i = 0; i < MAX(a->count, b->count); i++) {
        if (i < a->count)
            (void)learn(&joined, a->tips[i]);
        if (i < b->count)
            (void)learn(&joined, b->tips[i]);
    }
    *out = joined;
    return true;
}

struct descent descent_next(const struct descent *parent, uint64_t line)
{
    struct descent next = {.count = 1, .own_count = 1, .tips = {{.line = line}}};
    for (size_t i = 0; i < parent->count; i++)
        (void)learn(&next, parent->tips[i]);
    return next;
}

void descent_encode(struct buffer *out, const struct descent *descent, size_t skipped)
{
    buffer_put_varint(out, descent->count - skipped);
    for (size_t i = skipped; i < descent->count; i++) {
        buffer_put_u64(out, descent->tips[i].line);
        buffer_put_varint(out, descent->tips[i].order);
    }
}

void descent_decode(struct cursor *in, struct descent *descent, size_t skipped)
{
    size_t count = cursor_bounded(in, (uint32_t)(DESCENT_MAX_TIPS - skipped));
    for (descent->count = skipped; count && !in->failed; count--) {
        struct tip tip = {.line = cursor_u64(in)};
        tip.order = cursor_varint(in);
        in->failed |= find(descent, tip.line) < descent->count;
        descent->tips[descent->count++] = tip;
    }
}
