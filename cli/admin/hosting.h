/* Runs one driver in this process, until it ends by itself or a signal asks it to. */
#pragma once

#include "cli/frame/session.h"
#include "drivers/host/loader.h"

/* Loads a driver on the session's store. It gets the command's own options but --foreground, and
 * the operand, if there is one, as `dir`. Afterwards SIGINT, SIGTERM and SIGHUP no longer end the
 * process. */
status hosting_begin(struct session *session, const char *name, struct log log, sherd_host **host);

/* Returns at one of those signals, or when the driver has ended by itself. */
void hosting_wait(void);
