/* `sherd evict` gives up a snapshot's space here, once another site is known to hold all of it. */
#include "sites/evict.h"
#include "cli/frame/session.h"

#include <stdlib.h>

/* One that is elsewhere already is no failure. */
static void print_eviction(struct session *session, const struct eviction *eviction)
{
    const struct snapshot *snapshot = &eviction->snapshot;
    if (eviction->failure.code != OK) {
        terminal_message(&session->terminal, "%s is not evicted: %s", snapshot->label,
                         eviction->failure.message);
        session_raise_exit(session, snapshot->is_elsewhere ? EXIT_DONE : EXIT_FAILED);
    } else {
        output_json_item(&session->output,
                         JSON_OBJECT({"snapshot", json_from_raw(snapshot->label)},
                                     {"site", json_from_raw(eviction->holder.text)}));
        output_line(&session->output, "Evicted %s, which the site %s keeps.", snapshot->label,
                    eviction->holder.text);
    }
}

static status evict_all(struct session *session, struct snapshot_list *all,
                        struct eviction *evictions)
{
    size_t count = session->arguments.operands.count;
    TRY(session_open_with_sites(session));
    TRY(snapshot_list(session->store, NULL, all));
    for (size_t i = 0; i < count; i++)
        TRY(snapshot_resolve_among(all, arguments_operand(&session->arguments, i),
                                   &evictions[i].snapshot));
    struct evictor *evictor;
    TRY(evictor_new(session->store, session_site_passphrase(session), &evictor));
    output_json_list_key(&session->output, "evicted");
    evict(evictor, evictions, count);
    for (size_t i = 0; i < count; i++)
        print_eviction(session, &evictions[i]);
    evictor_close(evictor);
    output_json_end_object(&session->output, json_object());
    return OK;
}

static status run_evict(struct session *session)
{
    struct snapshot_list all = {0};
    struct eviction *evictions = calloc(session->arguments.operands.count, sizeof *evictions);
    status code = evictions ? evict_all(session, &all, evictions) : error_memory();
    free(evictions);
    free(all.items);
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
