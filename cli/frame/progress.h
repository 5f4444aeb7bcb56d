/* Shows the user the progress of an operation on snapshots, and the problems that it meets. */
#pragma once

#include "cli/frame/session.h"

/* An observer that prints each problem as a message, and raises the exit code to match. If the
 * output has a JSON list key, the problem goes into that list too. With a `verb`, it starts a
 * progress bar, which ends with the session or with terminal_end_bar. */
struct observer progress_start(struct session *session, const char *verb);
