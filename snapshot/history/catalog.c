#include "snapshot/history/catalog.h"

#include "snapshot/history/order.h"
#include "snapshot/history/root.h"

#include <stdlib.h>
#include <string.h>

status snapshot_check_name(const char *name)
{
    size_t size = strlen(name);
    if (size == 0 || size > SNAPSHOT_MAX_NAME_BYTES)
        return error_new(ERR_INVALID, "a name must have 1 to %d bytes", SNAPSHOT_MAX_NAME_BYTES);
    if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return error_new(ERR_INVALID, "a name cannot be '%s'", name);
    for (size_t i = 0; i < size; i++)
        if ((uint8_t)name[i] < ' ' || strchr("/@\x7f", name[i]))
            return error_new(ERR_INVALID, "a name cannot hold '/', '@' or a control character");
    return OK;
}

static int by_name_and_rank(const void *a, const void *b)
{
    int by_name = strcmp(((const struct snapshot *)a)->name, ((const struct snapshot *)b)->name);
    return by_name ? by_name : order_compare(a, b);
}

status snapshot_list_with_provenance(sherd_store *store, const char *name,
                                     struct snapshot_list *list, struct buffer *provenances)
{
    TRY(root_list(store, name, list));
    TRY(roots_summarise(store, list, provenances));
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++)
        if (list->items[i].state != ERR_MISSING) /* deleted since it was listed */
            list->items[kept++] = list->items[i];
    list->count = kept;
    array_sort(list->items, list->count, sizeof *list->items, by_name_and_rank);
    return OK;
}

status snapshot_list(sherd_store *store, const char *name, struct snapshot_list *list)
{
    return snapshot_list_with_provenance(store, name, list, NULL);
}

static status pick_by_id(const struct snapshot_list *list, const char *prefix, const char *spec,
                         struct snapshot *out)
{
    size_t size = strlen(prefix), matches = 0;
    for (size_t i = 0; size && i < list->count; i++) {
        if (strncmp(list->items[i].id, prefix, size) == 0) {
            *out = list->items[i];
            matches++;
        }
    }
    if (matches == 0)
        return error_new(ERR_MISSING, "there is no snapshot '%s'; 'sherd snapshots' lists them",
                         spec);
    if (matches > 1)
        return error_new(ERR_INVALID, "'%s' matches %zu snapshots; give more of the id", spec,
                         matches);
    return OK;
}

/* Where snapshots are looked for: in a listing that was made before, or else in the store. */
struct catalog_source {
    sherd_store *store;
    const struct snapshot_list *all;
};

static status list_from(struct catalog_source source, const char *name, struct snapshot_list *list)
{
    if (!source.all)
        return root_list(source.store, name, list);
    for (size_t i = 0; i < source.all->count; i++)
        if (!name || strcmp(source.all->items[i].name, name) == 0)
            TRY(ARRAY_PUSH(list, source.all->items[i]));
    return OK;
}

static status pick(struct catalog_source source, const char *spec, struct snapshot_list *list,
                   struct snapshot *out)
{
    const char *at = strchr(spec, '@');
    size_t name_bytes = at ? (size_t)(at - spec) : strlen(spec);
    if (name_bytes <= SNAPSHOT_MAX_NAME_BYTES) {
        char name[SNAPSHOT_MAX_NAME_BYTES + 1];
        memcpy(name, spec, name_bytes);
        name[name_bytes] = '\0';
        TRY(list_from(source, name, list));
    }
    if (!at && list->count) {
        *out = list->items[list->count - 1];
        return source.all ? OK : order_find_newest(source.store, list, out);
    }
    if (!at && name_bytes < SNAPSHOT_MIN_BARE_ID_DIGITS) {
        bool may_be_id = name_bytes && spec[strspn(spec, "0123456789abcdef")] == '\0';
        return error_new(ERR_MISSING, "there is no snapshot '%s'%s; 'sherd snapshots' lists them",
                         spec, may_be_id ? " (an id without its series needs 8 digits)" : "");
    }
    if (!at)
        TRY(list_from(source, NULL, list));
    TRY(pick_by_id(list, at ? at + 1 : spec, spec, out));
    return source.all ? OK : root_summarise(source.store, out, NULL);
}

static status resolve(struct catalog_source source, const char *spec, struct snapshot *out)
{
    struct snapshot_list list = {0};
    status code = pick(source, spec, &list, out);
    free(list.items);
    return code;
}

status snapshot_resolve(sherd_store *store, const char *spec, struct snapshot *out)
{
    return resolve((struct catalog_source){.store = store}, spec, out);
}

status snapshot_resolve_among(const struct snapshot_list *all, const char *spec,
                              struct snapshot *out)
{
    return resolve((struct catalog_source){.all = all}, spec, out);
}
