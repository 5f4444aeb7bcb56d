/* `sherd proxy remove` tells a cluster to stop expecting a proxy. */
#include "cli/frame/session.h"
#include "client/admin.h"

static status run_remove(struct session *session)
{
    const char *name = arguments_operand(&session->arguments, 0);
    TRY(session_open_store(session));
    TRY(admin_remove_proxy(session->store, name));
    output_json_end_object(&session->output, JSON_OBJECT({"name", json_from_raw(name)}));
    output_line(&session->output, "The proxy %s is no longer expected.", name);
    return OK;
}

const struct command command_proxy_remove = {
    .name = "proxy remove",
    .operands = "NAME",
    .summary = "stop expecting a proxy",
    .details =
        "A cluster expects every proxy that has ever served it, and is degraded while one is "
        "down. This takes one that is stopped off the list, until it is started again. "
        "'sherd status --verbose' gives the names.",
    .run = run_remove,
};
