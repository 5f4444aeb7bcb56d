/* Reads a passphrase from wherever the user provides it: a file, a command, an environment variable
 * or the terminal. */
#pragma once

#include "cli/frame/arguments.h"

struct passphrase_input {
    const char *variable;
    const char *file_option;
    const char *command_option;
    struct buffer variable_value;
    size_t lines; /* of the text that was last read */
};

/* Takes the variable out of the environment, so that no child sees it. Call this before any thread
 * starts. The owner calls passphrase_input_free, even after a failure. */
status passphrase_input_init(struct passphrase_input *input, const char *variable,
                             const char *file_option, const char *command_option);
void passphrase_input_free(struct passphrase_input *input);

/* How many of the input's two options were given. More than one is wrong usage. */
unsigned passphrase_input_options(const struct passphrase_input *input,
                                  const struct arguments *arguments);

/* The passphrase is one line of UTF-8, trimmed and never empty. The caller calls text_wipe. */
status passphrase_read(struct passphrase_input *input, const struct arguments *arguments,
                       struct buffer *passphrase);

/* The same for one that is to lock a store: it is typed twice, and must pass passphrase_check_new.
 * If `passphrase` was read from this input already, it is only checked. */
status passphrase_read_new(struct passphrase_input *input, const struct arguments *arguments,
                           struct buffer *passphrase);
