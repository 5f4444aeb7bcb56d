/* Sets up signals, limits and the allocator, as every Sherd program does before anything else. */
#pragma once

#include <stdbool.h>

/* False if the process is not safe to work in. Call it before any thread starts. Afterwards a write
 * to a closed pipe, or past the limit on a file's size, fails and does not end the process. */
bool process_prepare(void);

/* Whether SIGPIPE ends the process once standard output has no reader. That suits one that only
 * prints. */
void process_end_with_reader(bool ends);

/* Gives the pages of freed memory back to the system. Otherwise a process that lives long keeps
 * the highest peak of each of its heaps, and the holes between the blocks that it still uses. */
void process_return_memory(void);
