/* Prints the text of --help, which is made from the table of commands and wrapped to 80 columns. */
#pragma once

#include "cli/frame/command.h"
#include "cli/frame/output.h"

/* Lists the commands of a group, or all of them if it is NULL. */
void help_overview(struct output *output, const char *group);

void help_command(struct output *output, const struct command *command);
