#include "cli/frame/passphrase.h"

#include "base/text/text.h"
#include "cli/frame/child.h"
#include "cli/frame/prompt.h"
#include "format/block/passphrase.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

status passphrase_input_init(struct passphrase_input *input, const char *variable,
                             const char *file_option, const char *command_option)
{
    *input = (struct passphrase_input){
        .variable = variable, .file_option = file_option, .command_option = command_option};
    char *value = getenv(variable);
    if (!value)
        return OK;
    status code = text_decode(text_slice(value), &input->variable_value);
    /* /proc shows the original bytes, whatever unsetenv does. */
    explicit_bzero(value, strlen(value));
    if (unsetenv(variable) != 0)
        return error_errno(errno, "cannot unset %s", variable);
    return code == OK ? OK : error_wrap(code, "%s", variable);
}

void passphrase_input_free(struct passphrase_input *input)
{
    text_wipe(&input->variable_value);
}

unsigned passphrase_input_options(const struct passphrase_input *input,
                                  const struct arguments *arguments)
{
    return arguments_flag(arguments, input->file_option) +
           arguments_flag(arguments, input->command_option);
}

static status read_command(const char *command, struct buffer *passphrase, size_t *lines)
{
    /* Standard input may be the data of a `put`. A terminal is shared, for commands that ask. */
    struct child child = {0};
    TRY(child_start(&child, (const char *[]){"/bin/sh", "-c", command, NULL},
                    isatty(STDIN_FILENO)));
    status code = text_read_fd(child.output_fd, PASSPHRASE_MAX_TEXT_BYTES, passphrase);
    if (code == OK)
        code = child_wait(&child);
    child_abandon(&child);
    TRY(code);
    *lines = passphrase_extract(passphrase);
    return passphrase->size ? OK
                            : error_new(ERR_INVALID, "the first line that it printed is empty");
}

static status read_variable(const struct passphrase_input *input, struct buffer *passphrase)
{
    buffer_put(passphrase, input->variable_value.data, input->variable_value.size);
    TRY(buffer_status(passphrase));
    if (passphrase_extract(passphrase) > 1)
        return error_new(ERR_INVALID, "%s has more than one line", input->variable);
    return passphrase->size
               ? OK
               : error_new(ERR_INVALID, "the first line of %s is blank", input->variable);
}

static status ask(const char *question, struct buffer *passphrase)
{
    TRY(prompt_secret(question, PASSPHRASE_MAX_TEXT_BYTES, passphrase));
    passphrase_extract(passphrase);
    return passphrase->size ? OK : error_new(ERR_INVALID, "the passphrase is empty; try again");
}

static status ask_twice(struct buffer *passphrase)
{
    TRY(ask("New passphrase: ", passphrase));
    struct buffer again = {0};
    status code = ask("The same again: ", &again);
    if (code == OK && slice_compare(buffer_slice(passphrase), buffer_slice(&again)) != 0)
        code = error_new(ERR_INVALID, "the two passphrases differ; try again");
    text_wipe(&again);
    return code;
}

static status read_terminal(const struct passphrase_input *input, bool is_new,
                            struct buffer *passphrase)
{
    status code = is_new ? ask_twice(passphrase) : ask("Passphrase: ", passphrase);
    if (code != ERR_MISSING)
        return code;
    return error_new(ERR_REFUSED, "a %spassphrase is needed; set %s, or give --%s or --%s%s",
                     is_new ? "new " : "", input->variable, input->file_option,
                     input->command_option, is_new ? " (or --no-passphrase)" : "");
}

static status read_any(struct passphrase_input *input, const struct arguments *arguments,
                       bool is_new, struct buffer *passphrase)
{
    const char *path = arguments_text(arguments, input->file_option);
    const char *command = arguments_text(arguments, input->command_option);
    input->lines = 1;
    if (path || command) {
        status code = path ? passphrase_read_file(path, passphrase, &input->lines)
                           : read_command(command, passphrase, &input->lines);
        if (code != OK)
            return error_wrap(code, "--%s", path ? input->file_option : input->command_option);
    } else if (input->variable_value.size > 0) {
        TRY(read_variable(input, passphrase));
    } else {
        TRY(read_terminal(input, is_new, passphrase));
    }
    return passphrase_check(buffer_slice(passphrase));
}

status passphrase_read(struct passphrase_input *input, const struct arguments *arguments,
                       struct buffer *passphrase)
{
    return read_any(input, arguments, false, passphrase);
}

status passphrase_read_new(struct passphrase_input *input, const struct arguments *arguments,
                           struct buffer *passphrase)
{
    if (passphrase->size == 0)
        TRY(read_any(input, arguments, true, passphrase));
    return passphrase_check_new(buffer_slice(passphrase), input->lines);
}
