/* What every Sherd program does to its process before anything else. */
#pragma once

#include <stdbool.h>

/* False if the process is not safe to work in. Call it before any thread starts. */
bool process_prepare(void);

/* Gives the pages of freed memory back to the system. Otherwise a process that lives long keeps
 * the highest peak of each of its heaps, and the holes between the blocks that it still uses. */
void process_return_memory(void);
