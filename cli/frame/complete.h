/* Implements `sherd --complete WORD...`, which tells a shell how the last word may be completed.
 * That word may be empty. */
#pragma once

#include "cli/frame/output.h"

/* Prints a line for each choice: the word, a colon and what it means. With no line, the shell
 * should offer files. `words` end with NULL. It opens no store. */
void complete_print(struct output *output, const char *const *words);
