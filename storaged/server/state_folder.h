/* Checks of a storage server's state folder, which holds its key and its index. None of them waits
 * for more than a few seconds, even if the folder hangs. */
#pragma once

#include "base/watchdog.h"

/* The watchdog that the checks take. It logs nothing. */
status state_folder_watch(const struct env *env, const char *folder, struct watchdog **out);

/* Whether an index could be written there now, with this much room and some to spare. */
status state_folder_check(struct watchdog *watchdog, const char *folder, uint64_t needed_bytes);

/* ERR_MEMORY unless the process can open as many more files as a server needs in order to start. */
status state_folder_check_descriptors(struct watchdog *watchdog, const char *folder);
