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

/* Yields each value of an option in turn, then NULL. `position` starts at 0. */
const char *arguments_next(const struct arguments *arguments, const char *name, size_t *position);

/* NULL past the last. */
const char *arguments_operand(const struct arguments *arguments, size_t index);

/* NULL if the table lacks it, or is NULL. */
const struct option *option_find(const struct option *table, const char *name);

bool command_is_in_group(const struct command *command, const char *group);
