#include "base/text.h"
#include "base/units.h"
#include "cli/session.h"
#include "client/admin.h"
#include "proto/consult.h"

#include <stdlib.h>

struct marks ARRAY_OF(struct mark);

static int oldest_first(const void *a, const void *b)
{
    return ORDER(((const struct mark *)a)->time_ns, ((const struct mark *)b)->time_ns);
}

static void print_mark(struct session *session, const struct mark *mark)
{
    struct snapshot snapshot;
    bool is_snapshot = mark->kind != MARK_EVENT && snapshot_of_key(mark->key, &snapshot);
    struct slice what = is_snapshot ? text_slice(snapshot.label) : mark->key;
    bool locks = mark->kind == MARK_LOCK;
    if (!session->json) {
        output_line(&session->output, "%s  %.*s  %s%.*s%s%s",
                    time_format_local(mark->time_ns / SECOND_NS).text, (int)mark->who.size,
                    (const char *)mark->who.data,
                    mark->kind == MARK_EVENT ? ""
                    : locks                  ? "locked "
                                             : "forgot ",
                    (int)what.size, (const char *)what.data, locks ? " until " : "",
                    locks ? time_format_local(mark->until_seconds).text : "");
        return;
    }
    const struct json_field fields[] = {
        {"time", json_string(time_format_rfc3339(mark->time_ns / SECOND_NS, 0).text)},
        {"who", json_from_bytes(mark->who)},
        {"action", json_string(mark->kind == MARK_EVENT ? "event"
                               : locks                  ? "retain"
                                                        : "forget")},
        {"what", json_from_bytes(what)},
        {"until",
         locks ? json_string(time_format_rfc3339(mark->until_seconds, 0).text) : json_null()},
    };
    output_json_item(&session->output, json_from_fields(fields, COUNT_OF(fields)));
}

static status run_log(struct session *session)
{
    struct buffer bytes = {0};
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
    for (size_t i = 0; code == OK && i < marks.count; i++)
        print_mark(session, &marks.items[i]);
    if (code == OK && session->json)
        output_json_end_list(&session->output);
    free(marks.items);
    buffer_free(&bytes);
    return code;
}

const struct command command_log = {
    .name = "log",
    .summary = "show who deleted or locked what, and changed which key",
    .details = "Lists every deletion, lock and change of keys, oldest first, with who made it. The "
               "log is kept on the disks, for good.",
    .run = run_log,
};
