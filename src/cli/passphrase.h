/* Where a passphrase comes from: an option's file or command, a variable, or the terminal. */
#pragma once

#include "cli/arguments.h"

struct passphrase_input {
    const char *variable;
    const char *file_option;
    const char *command_option;
    struct buffer variable_value;
};

/* Takes the variable out of the environment, so that no child sees it. Call this before any thread
 * starts. The owner calls passphrase_input_free, even after a failure. */
status passphrase_input_init(struct passphrase_input *input, const char *variable,
                             const char *file_option, const char *command_option);
void passphrase_input_free(struct passphrase_input *input);

/* How many of the input's two options were given. More than one is wrong usage. */
unsigned passphrase_input_options(const struct passphrase_input *input,
                                  const struct arguments *arguments);

/* The passphrase is one line of UTF-8, trimmed and never empty. A new one is typed twice. The
 * caller calls text_wipe. */
status passphrase_read(const struct passphrase_input *input, const struct arguments *arguments,
                       bool is_new, struct buffer *passphrase);
