/* `sherd driver load`, `unload` and `list` manage the drivers of a running server. */
#include "base/text/units.h"
#include "cli/frame/session.h"
#include "client/admin.h"
#include "drivers/host/loader.h"

#include <string.h>

#define DRIVER_ROW "%-*s  %-8s  %-20s %s"

static status send_order(struct session *session, Pb__DriverVerb verb, Pb__DriverReports **reports)
{
    const struct arguments *arguments = &session->arguments;
    const char *node = arguments_text(arguments, "node");
    Pb__DriverOrder order = PB__DRIVER_ORDER__INIT;
    order.verb = verb;
    order.node = (char *)node;
    if (arguments->operands.count) {
        order.name = (char *)arguments_operand(arguments, 0);
        order.options = (char **)arguments->operands.items + 1;
        order.n_options = arguments->operands.count - 1;
        if (driver_check_name(order.name) != OK)
            return error_not_ok(session_misuse(session));
    }
    if (node && !*node)
        return usage_error(session, "--node is empty");
    TRY(session_locate_store(session));
    if (!session->is_cluster)
        return error_new(ERR_REFUSED,
                         "drivers are loaded into the servers of a cluster, and %s is a local "
                         "store, which has none",
                         session->location);
    if (!node && strchr(session->location, ','))
        return usage_error(session, "each proxy has its own drivers: name just one with --store, "
                                    "or a storage server with --node");
    TRY(session_open_store(session));
    return admin_order_driver(session->store, &order, reports);
}

static status change(struct session *session, Pb__DriverVerb verb)
{
    Pb__DriverReports *reports = NULL;
    TRY(send_order(session, verb, &reports));
    message_free(reports);
    bool is_load = verb == PB__DRIVER_VERB__DRIVER_LOAD;
    const char *name = arguments_operand(&session->arguments, 0);
    output_json_end_object(&session->output, JSON_OBJECT({"name", json_string(name)},
                                                         {"loaded", json_boolean(is_load)}));
    output_line(&session->output, "%s the driver %s.", is_load ? "Loaded" : "Unloaded", name);
    return OK;
}

static status run_load(struct session *session)
{
    return change(session, PB__DRIVER_VERB__DRIVER_LOAD);
}

static status run_unload(struct session *session)
{
    return change(session, PB__DRIVER_VERB__DRIVER_UNLOAD);
}

static void print_drivers(struct output *output, const Pb__DriverReports *reports)
{
    int width = (int)strlen("NAME");
    for (size_t i = 0; i < reports->n_drivers; i++)
        width = MAX(width, (int)strlen(reports->drivers[i]->name));
    output_line(output, DRIVER_ROW, width, "NAME", "STATE", "SINCE", "DETAIL");
    for (size_t i = 0; i < reports->n_drivers; i++) {
        const Pb__DriverReport *driver = reports->drivers[i];
        output_line(output, DRIVER_ROW, width, driver->name, driver->state,
                    time_format_local(driver->loaded_ns / SECOND_NS).text, driver->detail);
        const struct json_field fields[] = {
            {"name", json_from_raw(driver->name)},
            {"state", json_from_raw(driver->state)},
            {"since", json_string(time_format_rfc3339(driver->loaded_ns / SECOND_NS, 0).text)},
            {"detail", json_from_raw(driver->detail)},
        };
        output_json_item(output, json_from_fields(fields, COUNT_OF(fields)));
    }
    output_json_end_list(output);
}

static status run_list(struct session *session)
{
    Pb__DriverReports *reports = NULL;
    TRY(send_order(session, PB__DRIVER_VERB__DRIVER_LIST, &reports));
    print_drivers(&session->output, reports);
    message_free(reports);
    return OK;
}

static const struct option options[] = {
    {.name = "node",
     .value = "NODE",
     .help = "a storage server, by its node or its address (default: the proxy)"},
    {0},
};

const struct command command_driver_load = {
    .name = "driver load",
    .operands = "NAME [OPTION=VALUE]...",
    .summary = "start a driver in a running server",
    .details = "Loads NAME.so from the server's driver folder, and returns once it serves. The "
               "server's clients are not disturbed. It stays until it is unloaded or the server "
               "stops.",
    .options = options,
    .run = run_load,
};

const struct command command_driver_unload = {
    .name = "driver unload",
    .operands = "NAME",
    .summary = "stop a driver",
    .details = "Stops a driver, and returns once it has left the server.",
    .options = options,
    .run = run_unload,
};

const struct command command_driver_list = {
    .name = "driver list",
    .only_prints = true,
    .summary = "list a server's drivers",
    .details =
        "Lists the drivers that a server has loaded. One that has ended by itself is listed, "
        "with the reason if it failed, until it is unloaded.",
    .options = options,
    .run = run_list,
};
