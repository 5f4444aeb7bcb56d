/* `sherd evict` gives up a snapshot's space here, once another site is known to hold all of it. */
#include "sites/evict.h"
#include "cli/frame/session.h"

#include <stdlib.h>

/* One that is elsewhere already is no failure. */
static void evict_one(struct session *session, struct evictor *evictor,
                      const struct snapshot *snapshot)
{
    struct site_name holder;
    status code = evict(evictor, snapshot, &holder);
    if (code != OK) {
        terminal_message(&session->terminal, "%s is not evicted: %s", snapshot->label,
                         error_message());
        session_raise_exit(session, snapshot->is_elsewhere ? EXIT_DONE : EXIT_FAILED);
    } else {
        output_json_item(&session->output, JSON_OBJECT({"snapshot", json_from_raw(snapshot->label)},
                                                       {"site", json_from_raw(holder.text)}));
        output_line(&session->output, "Evicted %s, which the site %s keeps.", snapshot->label,
                    holder.text);
    }
}

static status evict_all(struct session *session, struct snapshot_list *list)
{
    TRY(session_open_with_sites(session));
    for (size_t i = 0; i < session->arguments.operands.count; i++) {
        struct snapshot snapshot;
        TRY(snapshot_resolve(session->store, arguments_operand(&session->arguments, i), &snapshot));
        TRY(ARRAY_PUSH(list, snapshot));
    }
    struct evictor *evictor;
    TRY(evictor_new(session->store, session_site_passphrase(session), &evictor));
    output_json_list_key(&session->output, "evicted");
    for (size_t i = 0; i < list->count; i++)
        evict_one(session, evictor, &list->items[i]);
    evictor_close(evictor);
    output_json_end_object(&session->output, json_object());
    return OK;
}

static status run_evict(struct session *session)
{
    struct snapshot_list list = {0};
    status code = evict_all(session, &list);
    free(list.items);
    return code;
}

const struct command command_evict = {
    .name = "evict",
    .operands = "SNAPSHOT...",
    .summary = "give up a snapshot's space here, and leave it to another site",
    .details =
        "The snapshot stays listed, and is read from the sites that have it. 'sherd gc' frees "
        "its space, and 'sherd sync --fetch' brings it back.\n\n"
        "It is refused if the snapshot is locked, or unless another site can be reached "
        "that has it whole.",
    .run = run_evict,
};
