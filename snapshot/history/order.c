#include "snapshot/history/order.h"

#include "snapshot/history/series_tip.h"

#include <stdlib.h>
#include <string.h>

int order_compare(const struct snapshot *a, const struct snapshot *b)
{
    if (a->rank != b->rank)
        return ORDER(a->rank, b->rank);
    return a->order != b->order ? ORDER(a->order, b->order) : strcmp(a->id, b->id);
}

/* No rank is above its order, so this seldom reads more than one root. */
status order_find_newest(sherd_store *store, const struct snapshot_list *series,
                         struct snapshot *out)
{
    size_t i = series->count - 1;
    *out = series->items[i];
    TRY(root_summarise(store, out, NULL));
    while (i-- && series->items[i].order > out->rank) {
        struct snapshot other = series->items[i];
        TRY(root_summarise(store, &other, NULL));
        if (order_compare(&other, out) > 0)
            *out = other;
    }
    return OK;
}

/* Dates are whole seconds, and an import follows whatever else has that second. A volume's commits
 * count up by one, so their orders lag behind their times, which must be read. */
static status place_import(sherd_store *store, const struct snapshot_list *series,
                           struct snapshot *import)
{
    uint64_t date_ns = (uint64_t)import->time_ns;
    import->order = date_ns;
    for (size_t i = 0; i < series->count && series->items[i].order < date_ns + SECOND_NS; i++) {
        struct snapshot other = series->items[i];
        status code =
            snapshot_maker(store, &other) == MAKER_BACKUP ? OK : root_read(store, &other, NULL);
        if (code != OK && code != ERR_REFUSED && !root_is_unreadable(code))
            return code;
        if (other.time_ns >= import->time_ns + SECOND_NS) {
            import->order = MIN(import->order, MAX(other.order, 1) - 1);
            break;
        }
        import->order = MAX(import->order, other.order + 1);
    }
    return OK;
}

status order_choose(const struct env *env, sherd_store *store, struct snapshot *snapshot,
                    bool *is_newest)
{
    struct snapshot_list series = {0};
    status code = root_list(store, snapshot->name, &series);
    uint64_t highest = series.count ? series.items[series.count - 1].order : 0;
    if (code == OK && snapshot->flags & SNAPSHOT_IMPORTED)
        code = place_import(store, &series, snapshot);
    else if (code == OK && highest == UINT64_MAX)
        code = error_new(ERR_INVALID, "the series %s can take no newer snapshot", snapshot->name);
    else if (code == OK)
        snapshot->order = MAX(highest + 1, (uint64_t)MAX(env_wall_ns(env), 0));
    free(series.items);
    snapshot->rank = snapshot->order;
    *is_newest = snapshot->order > highest;
    return code;
}
