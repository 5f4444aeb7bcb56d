#include "snapshot/catalog.h"

#include "snapshot/root.h"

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

/* An unreadable root is a fact about the snapshot, and no failure. */
static status summarise(sherd_store *store, struct snapshot *snapshot)
{
    status code = root_read(store, snapshot, NULL);
    if (code != ERR_CORRUPT && code != ERR_NEWER)
        return code;
    snapshot->state = code;
    return OK;
}

status snapshot_list(sherd_store *store, const char *name, struct snapshot_list *list)
{
    TRY(root_list(store, name, list));
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        status code = summarise(store, &list->items[i]);
        if (code == OK)
            list->items[kept++] = list->items[i];
        else if (code != ERR_MISSING) /* deleted since it was listed */
            return code;
    }
    list->count = kept;
    return OK;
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
    if (at)
        return pick_by_id(list, at + 1, spec, out);
    if (list->count) {
        *out = list->items[list->count - 1];
        return OK;
    }
    TRY(root_list(store, NULL, list));
    return pick_by_id(list, spec, spec, out);
}

status snapshot_resolve(sherd_store *store, const char *spec, struct snapshot *out)
{
    struct snapshot_list list = {0};
    status code = pick(store, spec, &list, out);
    free(list.items);
    return code == OK ? summarise(store, out) : code;
}
