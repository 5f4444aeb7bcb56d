#include "snapshot/format/version_vector.h"

static size_t find(const struct version_vector *versions, uint64_t line)
{
    size_t i = 0;
    while (i < versions->count && versions->tips[i].line != line)
        i++;
    return i;
}

uint64_t version_vector_order(const struct version_vector *versions, uint64_t line)
{
    size_t i = find(versions, line);
    return i < versions->count ? versions->tips[i].order : 0;
}

bool version_vector_includes(const struct version_vector *later,
                             const struct version_vector *earlier)
{
    for (size_t i = 0; i < earlier->own_count; i++) {
        size_t at = find(later, earlier->tips[i].line);
        if (at == later->count || later->tips[at].order < earlier->tips[i].order)
            return false;
    }
    return true;
}

bool version_vector_is_all_in_common(const struct version_vector *common,
                                     const struct version_vector *a, const struct version_vector *b)
{
    for (size_t i = 0; i < a->count; i++) {
        const struct line_version *tip = &a->tips[i];
        if (version_vector_order(common, tip->line) <
            MIN(tip->order, version_vector_order(b, tip->line)))
            return false;
    }
    return true;
}

/* False if there is no room for a new line. */
static bool learn(struct version_vector *versions, struct line_version tip)
{
    size_t i = find(versions, tip.line);
    if (i == VERSION_VECTOR_MAX_TIPS)
        return false;
    if (i == versions->count)
        versions->tips[versions->count++] = tip;
    versions->tips[i].order = MAX(versions->tips[i].order, tip.order);
    return true;
}

bool version_vector_join(const struct version_vector *a, const struct version_vector *b,
                         struct version_vector *out)
{
    struct version_vector joined = *a;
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

struct version_vector version_vector_next(const struct version_vector *parent, uint64_t line)
{
    struct version_vector next = {.count = 1, .own_count = 1, .tips = {{.line = line}}};
    for (size_t i = 0; i < parent->count; i++)
        (void)learn(&next, parent->tips[i]);
    return next;
}

void version_vector_encode(struct buffer *out, const struct version_vector *versions,
                           size_t skipped)
{
    buffer_put_varint(out, versions->count - skipped);
    for (size_t i = skipped; i < versions->count; i++) {
        buffer_put_u64(out, versions->tips[i].line);
        buffer_put_varint(out, versions->tips[i].order);
    }
}

void version_vector_decode(struct cursor *in, struct version_vector *versions, size_t skipped)
{
    size_t count = cursor_bounded(in, (uint32_t)(VERSION_VECTOR_MAX_TIPS - skipped));
    for (versions->count = skipped; count && !in->failed; count--) {
        struct line_version tip = {.line = cursor_u64(in)};
        tip.order = cursor_varint(in);
        in->failed |= find(versions, tip.line) < versions->count;
        versions->tips[versions->count++] = tip;
    }
}
