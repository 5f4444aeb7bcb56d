/* A store's file must never become descriptor 1 or 2 and have messages written into it. */
#pragma once

#include "base/error.h"

/* Opens /dev/null as each of descriptors 0 to 2 that is closed. */
status standard_descriptors_occupy(void);
