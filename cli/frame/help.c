#include "cli/frame/help.h"

#include "cli/frame/arguments.h"

#include <stdio.h>
#include <string.h>

enum {
    COMMAND_INDENT = 18,
    OPTION_INDENT = 32
};

/* Prints `term` in the margin of a text that is wrapped at spaces and broken at newlines. */
static void print_wrapped(struct output *output, const char *term, int indent, const char *text)
{
    size_t room = (size_t)(COLUMNS - indent);
    if (*term && strlen(term) + 2 > (size_t)indent) {
        output_line(output, "%s", term);
        term = "";
    }
    while (*text) {
        size_t length = strcspn(text, "\n");
        if (length > room) {
            const char *space = memrchr(text, ' ', room + 1);
            length = space ? (size_t)(space - text) : strcspn(text, " \n");
        }
        output_line(output, "%-*s%.*s", indent, term, (int)length, text);
        text += length + (text[length] != '\0');
        term = "";
    }
}

static void print_options(struct output *output, const char *title, const struct option *option)
{
    output_blank_line(output);
    output_line(output, "%s", title);
    for (; option->name; option++) {
        char term[COLUMNS];
        (void)snprintf(term, sizeof term, "  --%s %s%s", option->name,
                       option->value ? option->value : "", option->repeats ? " ..." : "");
        print_wrapped(output, term, OPTION_INDENT, option->help);
    }
}

void help_overview(struct output *output, const char *group)
{
    print_wrapped(output, "", 0,
                  "usage: sherd COMMAND [OPTION]... [ARGUMENT]...\n\n"
                  "Sherd keeps backups deduplicated, encrypted and spread over disks, so that they "
                  "outlive some of those disks. 'sherd COMMAND --help' explains one command.\n\n"
                  "Commands:");
    for (size_t i = 0; commands[i]; i++) {
        if (group && !command_is_in_group(commands[i], group))
            continue;
        char term[COLUMNS];
        (void)snprintf(term, sizeof term, "  %s", commands[i]->name);
        print_wrapped(output, term, COMMAND_INDENT, commands[i]->summary);
    }
    print_options(output, "Options of every command:", global_options);
    print_wrapped(
        output, "", 0,
        "\nSNAPSHOT is NAME (the newest of that series), NAME@ID, or the start of an id.\n"
        "\nExit status: 0 done; 1 failed; 2 wrong usage; 3 done, but something was skipped, or "
        "status, scrub, rebuild, tune or a disk replacement ends with a degraded store; 4 some "
        "data cannot be rebuilt. A backup to a degraded store warns, and exits 0.");
}

void help_command(struct output *output, const struct command *command)
{
    char required[COLUMNS] = "";
    for (const struct option *option = command->options; option && option->name; option++) {
        size_t used = strlen(required);
        if (option->required)
            (void)snprintf(required + used, sizeof required - used, " --%s %s", option->name,
                           option->value);
    }
    output_line(output, "usage: sherd %s%s [OPTION]...%s%s", command->name, required,
                command->operands ? " " : "", command->operands ? command->operands : "");
    output_blank_line(output);
    print_wrapped(output, "", 0, command->details);
    if (command->options)
        print_options(output, "Options:", command->options);
    print_options(output, "Options of every command:", global_options);
}
