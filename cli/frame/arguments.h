/* Parses the command line, and checks it against the table of commands. */
#pragma once

#include "base/buffer.h"
#include "cli/frame/command.h"

struct given_option {
    const struct option *option;
    const char *value;
    unsigned number;
};

/* Starts zeroed. Its strings are borrowed from argv, but for the paths that were expanded. */
struct arguments {
    const char *group; /* the first word of a two-word command */
    const struct command *command;
    struct ARRAY_OF(struct given_option) options;
    struct ARRAY_OF(const char *) operands;
    /* The values of the options that repeat, in order. A command that has several such options
     * tells them apart by `options`. */
    struct ARRAY_OF(const char *) repeated;
    struct ARRAY_OF(char *) expanded;
    bool has_dashes;      /* "--" was given */
    size_t before_dashes; /* how many operands precede it */
};

/* `words` follow the program's name, and end with NULL. ERR_INVALID for wrong usage. With --help or
 * --version, the command and its operands may be missing. */
status arguments_parse(struct arguments *arguments, const char *const *words);
void arguments_free(struct arguments *arguments);

/* Each of these takes the name of an option that the command has. One that was not given is false,
 * NULL or 0. */
bool arguments_flag(const struct arguments *arguments, const char *name);
const char *arguments_text(const struct arguments *arguments, const char *name);
unsigned arguments_number(const struct arguments *arguments, const char *name);

/* NULL past the last. */
const char *arguments_operand(const struct arguments *arguments, size_t index);

/* Looks among the command's options, unless it is NULL, and then among the global ones. */
const struct option *command_find_option(const struct command *command, const char *name);

bool command_is_in_group(const struct command *command, const char *group);
