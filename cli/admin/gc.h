/* `sherd gc` frees the space that no snapshot needs. Other commands use the same loop to wait for
 * the garbage collector. */
#pragma once

#include "cli/frame/session.h"
#include "proto/progress.h"

/* Returns when the task is done, and shows a bar meanwhile. */
status gc_drive(struct session *session, Pb__GcProgress *progress);
