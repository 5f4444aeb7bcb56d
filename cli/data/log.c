/* `sherd log` lists who deleted, evicted or locked which snapshot, and who changed which key. */
#include "base/text/text.h"
#include "base/text/units.h"
#include "cli/frame/session.h"
#include "client/admin.h"
#include "proto/root_mark.h"
#include "snapshot/history/snapshot_roots.h"

#include <stdio.h>
#include <stdlib.h>

struct marks ARRAY_OF(struct mark);

static int oldest_first(const void *a, const void *b)
{
    return ORDER(((const struct mark *)a)->time_ns, ((const struct mark *)b)->time_ns);
}

/* If a snapshot has a placeholder, the deletion of its data root was an eviction, and the snapshot
 * still exists. */
struct placeholder {
    struct root_key key;
    int64_t ended_ns;
};

struct placeholders ARRAY_OF(struct placeholder);

static int by_key(const void *left, const void *right)
{
    const struct root_key *a = left, *b = right;
    return slice_compare((struct slice){a->bytes, a->size}, (struct slice){b->bytes, b->size});
}

static status list_placeholders(sherd_store *store, const struct marks *marks,
                                struct placeholders *out)
{
    struct snapshot_list list = {0};
    struct snapshot snapshot;
    status code = root_list(store, NULL, &list);
    for (size_t i = 0; code == OK && i < list.count; i++)
        if (list.items[i].has_placeholder)
            code =
                ARRAY_PUSH(out, ((struct placeholder){root_key_plain(&list.items[i]), INT64_MAX}));
    free(list.items);
    for (const struct mark *mark = marks->items; code == OK && mark < marks->items + marks->count;
         mark++)
        if (mark->kind == MARK_DELETION && snapshot_of_key(mark->key, &snapshot) &&
            snapshot.is_elsewhere)
            code =
                ARRAY_PUSH(out, ((struct placeholder){root_key_plain(&snapshot), mark->time_ns}));
    array_sort(out->items, out->count, sizeof *out->items, by_key);
    return code;
}

static const struct placeholder *placeholder_beside(const struct placeholders *placeholders,
                                                    const struct mark *mark)
{
    struct snapshot snapshot;
    if (!placeholders->count || mark->kind != MARK_DELETION ||
        !snapshot_of_key(mark->key, &snapshot) || snapshot.is_elsewhere)
        return NULL;
    struct root_key key = root_key_plain(&snapshot);
    return bsearch(&key, placeholders->items, placeholders->count, sizeof *placeholders->items,
                   by_key);
}

static void print_mark(struct session *session, const struct mark *mark, bool evicts)
{
    struct snapshot snapshot;
    bool is_snapshot = mark->kind != MARK_EVENT && snapshot_of_key(mark->key, &snapshot);
    struct slice what = is_snapshot ? text_slice(snapshot.label) : mark->key;
    bool locks = mark->kind == MARK_LOCK;
    if (!session->output.is_json) {
        char until[2 * sizeof(struct short_text)] = "";
        if (locks)
            (void)snprintf(until, sizeof until, " until %s",
                           time_format_local(mark->until_seconds).text);
        output_row(&session->output, until, "%s  %.*s  %s%.*s",
                   time_format_local(mark->time_ns / SECOND_NS).text, (int)mark->who.size,
                   (const char *)mark->who.data,
                   mark->kind == MARK_EVENT ? ""
                   : locks                  ? "locked "
                   : evicts                 ? "evicted "
                                            : "forgot ",
                   (int)what.size, (const char *)what.data);
        return;
    }
    const struct json_field fields[] = {
        {"time", json_string(time_format_rfc3339(mark->time_ns / SECOND_NS, 0).text)},
        {"who", json_from_bytes(mark->who)},
        {"action", json_string(mark->kind == MARK_EVENT ? "event"
                               : locks                  ? "retain"
                               : evicts                 ? "evict"
                                                        : "forget")},
        {"what", json_from_bytes(what)},
        {"until",
         locks ? json_string(time_format_rfc3339(mark->until_seconds, 0).text) : json_null()},
    };
    output_json_item(&session->output, json_from_fields(fields, COUNT_OF(fields)));
}

static status run_log(struct session *session)
{
    SCOPED_BUFFER bytes = {0};
    struct marks marks = {0};
    TRY(session_open_store(session));
    status code = admin_read_log(session->store, &bytes);
    for (struct cursor in = cursor_over(buffer_slice(&bytes)); code == OK && in.left;) {
        struct mark mark;
        mark_take(&in, &mark);
        code = in.failed ? error_new(ERR_NEWER, "the log has an entry that needs a newer Sherd")
                         : ARRAY_PUSH(&marks, mark);
    }
    array_sort(marks.items, marks.count, sizeof *marks.items, oldest_first);
    struct placeholders placeholders = {0};
    if (code == OK)
        code = list_placeholders(session->store, &marks, &placeholders);
    for (size_t i = 0; code == OK && i < marks.count; i++) {
        const struct placeholder *beside = placeholder_beside(&placeholders, &marks.items[i]);
        if (!beside || marks.items[i].time_ns < beside->ended_ns)
            print_mark(session, &marks.items[i], beside != NULL);
    }
    free(placeholders.items);
    if (code == OK)
        output_json_end_list(&session->output);
    free(marks.items);
    return code;
}

const struct command command_log = {
    .name = "log",
    .only_prints = true,
    .summary = "show who deleted or locked what, and changed which key",
    .details = "Lists every deletion, eviction, lock and change of keys, oldest first, with who "
               "made it. The "
               "log is kept on the disks, for good.",
    .run = run_log,
};
