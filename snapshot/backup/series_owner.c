#include "snapshot/backup/series_owner.h"

#include "base/text/text.h"
#include "snapshot/backup/earlier_snapshots.h"
#include "snapshot/history/root.h"

#include <stdio.h>
#include <stdlib.h>

/* A name belongs to the sources that have had it by default. Failing those, it belongs to the
 * sources that were given it. An import may have been made from anywhere, and so has no claim. */
static status find_other_owner(struct earlier_snapshots *earlier, uint64_t source,
                               struct snapshot **owner)
{
    struct snapshot *by_default = NULL, *by_choice = NULL;
    bool was_chosen_for_us = false;
    *owner = NULL;
    while (earlier->snapshot) {
        struct snapshot *other = earlier->snapshot;
        bool is_default = other->flags & SNAPSHOT_DEFAULT_NAME;
        if (other->source == source && is_default)
            return OK;
        if (other->source == source)
            was_chosen_for_us = true;
        else if (is_default)
            by_default = other;
        else if (other->source && !(other->flags & SNAPSHOT_IMPORTED))
            by_choice = other;
        TRY(earlier_snapshots_next(earlier));
    }
    *owner = by_default ? by_default : was_chosen_for_us ? NULL : by_choice;
    return OK;
}

/* The name of the folder that holds a path. */
static struct slice parent_name(const char *path)
{
    const char *end = strrchr(path, '/'), *start = memrchr(path, '/', (size_t)(end - path));
    return start ? (struct slice){(const uint8_t *)start + 1, (size_t)(end - start - 1)}
                 : text_slice("root");
}

/* A name that no series has, and that needs no quotes in a shell. */
static status suggest_name(const struct snapshot_writer *writer, struct slice hint,
                           char name[SNAPSHOT_MAX_NAME_BYTES + 1])
{
    int used = snprintf(name, SNAPSHOT_MAX_NAME_BYTES + 1, "%.120s-%.*s", writer->snapshot.name,
                        (int)MIN(hint.size, 60), (const char *)hint.data);
    for (char *letter = name; *letter; letter++)
        if ((uint8_t)*letter <= ' ' || strchr("!\"#$&'()*/;<>?@[\\]^`{|}~\x7f", *letter))
            *letter = '_';
    for (unsigned number = 2;; number++) {
        struct snapshot_list series = {0};
        status code = root_list(writer->store, name, &series);
        free(series.items);
        if (code != OK || series.count == 0)
            return code;
        (void)snprintf(name + used, (size_t)(SNAPSHOT_MAX_NAME_BYTES + 1 - used), "-%u", number);
    }
}

/* A write key may not read whose the series is. */
static status refuse_name(const struct snapshot_writer *writer, const struct sources *sources,
                          struct snapshot *owner)
{
    SCOPED_BUFFER provenances = {0};
    struct provenance theirs = {0};
    if (root_summarise(writer->store, owner, &provenances) == OK)
        theirs = provenance_of(&provenances, owner);
    struct cursor paths = cursor_over(theirs.paths);
    struct slice path = cursor_sized(&paths);
    char whose[512] = "other paths or another host", name[SNAPSHOT_MAX_NAME_BYTES + 1];
    if (theirs.host.size)
        (void)snprintf(whose, sizeof whose, "%.*s%s on %.*s", (int)MIN(path.size, 300),
                       path.size ? (const char *)path.data : "",
                       !path.size              ? "a stream"
                       : theirs.path_count > 1 ? " and more"
                                               : "",
                       (int)MIN(theirs.host.size, 100), (const char *)theirs.host.data);
    struct host_name host = provenance_host();
    bool is_same_host = slice_compare(theirs.host, text_slice(host.text)) == 0;
    TRY(suggest_name(
        writer, is_same_host ? parent_name(sources->named.items[0].path) : text_slice(host.text),
        name));
    return error_new(ERR_REFUSED,
                     "the series '%s' belongs to %s, so nothing was saved; give this backup a "
                     "series of its own with --name %s",
                     writer->snapshot.name, whose, name);
}

status series_owner_check(const struct snapshot_writer *writer, const struct sources *sources)
{
    struct earlier_snapshots earlier;
    struct snapshot *owner = NULL;
    status code = earlier_snapshots_open(&earlier, writer, UINT64_MAX);
    if (code == OK)
        code = find_other_owner(&earlier, writer->snapshot.source, &owner);
    if (code == OK && owner)
        code = refuse_name(writer, sources, owner);
    earlier_snapshots_close(&earlier);
    return code;
}
