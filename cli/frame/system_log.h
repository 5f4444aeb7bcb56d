/* Sends messages to syslog, for a process that has detached from its terminal. */
#pragma once

/* The text may be raw bytes: it is escaped. */
void system_log(const char *message);
