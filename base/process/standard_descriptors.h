/* Keeps descriptors 0 to 2 occupied. Otherwise a store's file could become standard output or
 * error, and have messages written into it. */
#pragma once

#include "base/error.h"

/* Opens /dev/null as each of descriptors 0 to 2 that is closed. */
status standard_descriptors_occupy(void);
