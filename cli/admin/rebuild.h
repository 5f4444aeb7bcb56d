/* `sherd rebuild` restores the store's redundancy and spreads its data evenly. Other commands use
 * the same loop to wait for such work. */
#pragma once

#include "cli/frame/session.h"
#include "proto/progress.h"

/* Returns when it is done, and shows a bar meanwhile. */
status rebuild_run(struct session *session, enum rebuild_scope scope, const char *verb);

/* Says how the store is now, and raises the exit code to match. */
status rebuild_conclude(struct session *session);
