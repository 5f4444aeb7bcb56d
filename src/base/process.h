/* What every Sherd program does to its process before anything else. */
#pragma once

#include <stdbool.h>

/* False if the process is not safe to work in. Call it before any thread starts. */
bool process_prepare(void);
