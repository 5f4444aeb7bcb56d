/* Telling a service manager how a program is doing, as sd_notify(3) describes. */
#pragma once

/* Sends lines such as "READY=1" to $NOTIFY_SOCKET. Without one, or if it fails, nothing happens. */
void notify_manager(const char *state);
