/* `sherd roots` lists the roots that programs have written through libsherd. */
#include "base/text/escape.h"
#include "base/text/text.h"
#include "cli/frame/session.h"
#include "client/include/sherd_receipt.h"
#include "snapshot/history/library_roots.h"

#include <stdio.h>

struct root_printer {
    struct session *session;
    struct key_list keys;
};

static const char *state_of(const sherd_root *root)
{
    if (root->status != OK)
        return root->status == ERR_NEWER ? "newer" : "lost";
    return root->check == ERR_CORRUPT ? "damaged" : root->check == ERR_RETRY ? "unchecked" : "ok";
}

static sherd_status print_root(void *context, size_t index, const sherd_root *root)
{
    const struct root_printer *printer = context;
    struct session *session = printer->session;
    struct slice key = {printer->keys.items[index].bytes, printer->keys.items[index].size};
    sherd_receipt receipt;
    if (root->status == ERR_MISSING) /* deleted since it was listed */
        return OK;
    TRY(sherd_receipt_decode(root->receipt, root->receipt_size, &receipt));
    if (root->status == ERR_CORRUPT || root->check == ERR_CORRUPT)
        session_raise_exit(session, EXIT_LOST);

    const struct json_field fields[] = {
        {"root", json_from_bytes(key)},
        {"state", json_string(state_of(root))},
        {"arrived", json_time(receipt.arrived_ns / SECOND_NS)},
        {"key", json_bytes_or_null(text_slice(receipt.key_name))},
        {"retained_until", json_time(root->retained_until)},
    };
    output_json_item(&session->output, json_from_fields(fields, COUNT_OF(fields)));
    if (session->output.is_json)
        return output_status(&session->output);

    /* A key may hold zero bytes, at which a format would stop. */
    SCOPED_BUFFER line = {0};
    buffer_print(&line, "%-19s  %-9s  ",
                 receipt.arrived_ns ? time_format_local(receipt.arrived_ns / SECOND_NS).text : "-",
                 state_of(root));
    escape_for_terminal(&line, key);
    if (root->retained_until > env_wall_ns(&session->env) / SECOND_NS)
        buffer_print(&line, "  locked until %s", time_format_local(root->retained_until).text);
    buffer_put_u8(&line, '\n');
    TRY(buffer_status(&line));
    output_bytes(&session->output, buffer_slice(&line));
    return output_status(&session->output);
}

static status run_roots(struct session *session)
{
    const char *prefix = arguments_operand(&session->arguments, 0);
    struct root_printer printer = {.session = session};
    unsigned parts = SHERD_ROOT_DATA | SHERD_ROOT_LOCK |
                     (arguments_flag(&session->arguments, "check") ? SHERD_ROOT_CHECK : 0);
    TRY(session_open_store(session));
    status code =
        library_roots_list(session->store, text_slice(prefix ? prefix : ""), &printer.keys);
    if (code == OK && printer.keys.count)
        output_line(&session->output, "%-19s  %-9s  %s", "STORED", "STATE", "ROOT");
    else if (code == OK && !session->output.is_json)
        terminal_message(&session->terminal,
                         "there is no such root; 'sherd snapshots' lists backups");
    if (code == OK)
        code = sherd_roots_read(session->store, printer.keys.items, printer.keys.count, parts,
                                print_root, &printer);
    if (code == OK)
        output_json_end_list(&session->output);
    key_list_free(&printer.keys);
    return code;
}

const struct command command_roots = {
    .name = "roots",
    .operands = "[PREFIX]",
    .only_prints = true,
    .summary = "list what programs have stored through libsherd",
    .details =
        "Lists the roots that are not snapshots, or those whose keys start with PREFIX. "
        "Like snapshots, they keep their data from 'sherd gc', and 'sherd sync' copies them.",
    .options =
        (const struct option[]){
            {.name = "check", .help = "also ask the store whether each can be read in full"},
            {0},
        },
    .run = run_roots,
};
