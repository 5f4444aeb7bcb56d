/* Lets a command clean up before SIGINT, SIGTERM or SIGHUP ends the process. A process may use this
 * only once. */
#pragma once

#include "base/error.h"
#include "client/include/sherd.h"

/* From now on such a signal only asks to stop. If the command then hangs in a call to the store,
 * that call is made to fail. A closed pipe or a file size limit gives an error, not a signal. */
status stop_signal_begin(sherd_store *store);

/* An observer's `cancelled`. Each call shows that the command does not hang. */
bool stop_signal_poll(void *context);

/* Does not return if a signal came: the process dies of it. */
void stop_signal_end(void);
