/* `sherd --manual`: the page sherd(1) in roff, made from the table of commands. */
#pragma once

#include "cli/frame/output.h"

void manual_print(struct output *output);
