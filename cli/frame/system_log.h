/* Messages of a process that has left its terminal. */
#pragma once

/* The text may be raw bytes: it is escaped. */
void system_log(const char *message);
