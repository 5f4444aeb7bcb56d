/* Implements `sherd --manual`, which prints the manual page sherd(1) in roff from the table of
 * commands. */
#pragma once

#include "cli/frame/output.h"

void manual_print(struct output *output);
