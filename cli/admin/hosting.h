/* Runs one driver in this process, until it ends by itself or a signal asks it to. */
#pragma once

#include "drivers/host/loader.h"

/* driver_load, after which SIGINT, SIGTERM and SIGHUP no longer end the process. */
status hosting_begin(struct driver_settings settings, sherd_host **host);

/* Returns at one of those signals, or when the driver has ended by itself. */
void hosting_wait(void);
