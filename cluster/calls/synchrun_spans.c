#include "cluster/calls/synchrun_spans.h"

static int compare_spans(const void *a, const void *b)
{
    return ORDER(((const struct span *)a)->first, ((const struct span *)b)->first);
}

void spans_normalise(struct spans *spans)
{
    array_sort(spans->items, spans->count, sizeof *spans->items, compare_spans);
    size_t kept = 0;
    for (size_t i = 0; i < spans->count; i++) {
        struct span span = spans->items[i];
        /* A link may reach back past a synchrun that was cut, hence "at most". */
        if (kept && span.previous <= spans->items[kept - 1].last) {
            struct span *before = &spans->items[kept - 1];
            before->last = MAX(before->last, span.last);
            before->previous = MIN(before->previous, span.previous);
        } else {
            spans->items[kept++] = span;
        }
    }
    spans->count = kept;
}

status spans_add(struct spans *spans, uint64_t previous, uint64_t position)
{
    TRY(ARRAY_PUSH(spans, ((struct span){previous, position, position})));
    spans_normalise(spans);
    return OK;
}

static status remove_one(struct spans *spans, struct span gone)
{
    for (size_t i = 0, count = spans->count; i < count; i++) {
        struct span span = spans->items[i];
        if (span.last < gone.first || span.first > gone.last)
            continue;
        if (span.last > gone.last)
            TRY(ARRAY_PUSH(spans, ((struct span){gone.last, gone.last + 1, span.last})));
        spans->items[i].last = gone.previous;
    }
    size_t kept = 0;
    for (size_t i = 0; i < spans->count; i++)
        if (spans->items[i].first <= spans->items[i].last)
            spans->items[kept++] = spans->items[i];
    spans->count = kept;
    return OK;
}

status spans_remove(struct spans *spans, const struct spans *gone)
{
    status code = OK;
    for (size_t i = 0; code == OK && i < gone->count; i++)
        code = remove_one(spans, gone->items[i]);
    spans_normalise(spans);
    return code;
}

bool spans_reach(const struct spans *spans, uint64_t position)
{
    return position == 0 || (spans && spans->count && spans->items[0].previous == 0 &&
                             spans->items[0].last >= position);
}

bool spans_cover(const struct spans *spans, uint64_t position)
{
    size_t low = 0, high = spans->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (spans->items[middle].last < position)
            low = middle + 1;
        else
            high = middle;
    }
    return low < spans->count && spans->items[low].first <= position;
}

bool spans_overlap(const struct spans *a, const struct spans *b)
{
    for (size_t i = 0, j = 0; i < a->count && j < b->count;) {
        if (a->items[i].last < b->items[j].first)
            i++;
        else if (b->items[j].last < a->items[i].first)
            j++;
        else
            return true;
    }
    return false;
}

uint64_t spans_last(const struct spans *spans)
{
    return spans->count ? spans->items[spans->count - 1].last : 0;
}

status spans_append_all(struct spans *spans, const struct spans *more)
{
    TRY(ARRAY_RESERVE(spans, more->count));
    for (size_t i = 0; i < more->count; i++)
        spans->items[spans->count++] = more->items[i];
    return OK;
}
