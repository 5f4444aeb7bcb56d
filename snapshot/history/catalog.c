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
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        status code = root_summarise(store, &list->items[i], provenances);
        if (code == OK)
            list->items[kept++] = list->items[i];
        else if (code != ERR_MISSING) /* deleted since it was listed */
            return code;
    }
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

static status pick(sherd_store *store, const char *spec, struct snapshot_list *list,
                   struct snapshot *out)
{
    const char *at = strchr(spec, '@');
    size_t name_bytes = at ? (size_t)(at - spec) : strlen(spec);
    if (name_bytes <= SNAPSHOT_MAX_NAME_BYTES) {
        char name[SNAPSHOT_MAX_NAME_BYTES + 1];
        memcpy(name, spec, name_bytes);
        name[name_bytes] = '\0';
        TRY(root_list(store, name, list));
    }
    if (!at && list->count)
        return order_find_newest(store, list, out);
    if (!at && name_bytes < SNAPSHOT_MIN_BARE_ID_DIGITS) {
        bool may_be_id = name_bytes && spec[strspn(spec, "0123456789abcdef")] == '\0';
        return error_new(ERR_MISSING, "there is no snapshot '%s'%s; 'sherd snapshots' lists them",
                         spec, may_be_id ? " (an id without its series needs 8 digits)" : "");
    }
    if (!at)
        TRY(root_list(store, NULL, list));
    TRY(pick_by_id(list, at ? at + 1 : spec, spec, out));
    return root_summarise(store, out, NULL);
}

status snapshot_resolve(sherd_store *store, const char *spec, struct snapshot *out)
{
    struct snapshot_list list = {0};
    status code = pick(store, spec, &list, out);
    free(list.items);
    return code;
}
