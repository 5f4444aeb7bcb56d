#include "snapshot/format/version_vector.h"

static size_t find(const struct version_vector *versions, uint64_t line)
{
    size_t i = 0;
    while (i < versions->count && versions->lines[i].line != line)
        i++;
    return i;
}

/* 0 if the line is not known. */
static uint64_t version_vector_order(const struct version_vector *versions, uint64_t line)
{
    size_t i = find(versions, line);
    return i < versions->count ? versions->lines[i].order : 0;
}

bool version_vector_includes(const struct version_vector *later,
                             const struct version_vector *earlier)
{
    for (size_t i = 0; i < earlier->own_count; i++) {
        size_t at = find(later, earlier->lines[i].line);
        if (at == later->count || later->lines[at].order < earlier->lines[i].order)
            return false;
    }
    return true;
}

bool version_vector_is_all_in_common(const struct version_vector *common,
                                     const struct version_vector *a, const struct version_vector *b)
{
    for (size_t i = 0; i < a->count; i++) {
        const struct line_version *latest = &a->lines[i];
        if (version_vector_order(common, latest->line) <
            MIN(latest->order, version_vector_order(b, latest->line)))
            return false;
    }
    return true;
}

/* False if there is no room for a new line. */
static bool learn(struct version_vector *versions, struct line_version latest)
{
    size_t i = find(versions, latest.line);
    if (i == VERSION_VECTOR_MAX_LINES)
        return false;
    if (i == versions->count)
        versions->lines[versions->count++] = latest;
    versions->lines[i].order = MAX(versions->lines[i].order, latest.order);
    return true;
}

bool version_vector_join(const struct version_vector *a, const struct version_vector *b,
                         struct version_vector *out)
{
    struct version_vector joined = *a;
    joined.count = a->own_count;
    for (size_t i = 0; i < b->own_count; i++)
        if (!learn(&joined, b->lines[i]))
            return false;
    joined.own_count = joined.count;
    for (size_t i = 0; i < MAX(a->count, b->count); i++) {
        if (i < a->count)
            (void)learn(&joined, a->lines[i]);
        if (i < b->count)
            (void)learn(&joined, b->lines[i]);
    }
    *out = joined;
    return true;
}

struct version_vector version_vector_next(const struct version_vector *parent, uint64_t line)
{
    struct version_vector next = {.count = 1, .own_count = 1, .lines = {{.line = line}}};
    for (size_t i = 0; i < parent->count; i++)
        (void)learn(&next, parent->lines[i]);
    return next;
}

void version_vector_encode(struct buffer *out, const struct version_vector *versions,
                           size_t skipped)
{
    buffer_put_varint(out, versions->count - skipped);
    for (size_t i = skipped; i < versions->count; i++) {
        buffer_put_u64(out, versions->lines[i].line);
        buffer_put_varint(out, versions->lines[i].order);
    }
}

void version_vector_decode(struct cursor *in, struct version_vector *versions, size_t skipped)
{
    size_t count = cursor_bounded(in, (uint32_t)(VERSION_VECTOR_MAX_LINES - skipped));
    for (versions->count = skipped; count && !in->failed; count--) {
        struct line_version latest = {.line = cursor_u64(in)};
        latest.order = cursor_varint(in);
        in->failed |= find(versions, latest.line) < versions->count;
        versions->lines[versions->count++] = latest;
    }
}
