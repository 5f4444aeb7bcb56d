/* `sherd key reseal` moves old data to the newest sealing key. `sherd key passphrase --reseal` does
 * the same through this header. */
#pragma once

#include "cli/frame/session.h"

/* Shows a bar meanwhile, and then prints the outcome, and adds it to `object`. If data
 * of an old key may be left, it says why and raises the exit code. */
status reseal_run(struct session *session, json_t *object);
