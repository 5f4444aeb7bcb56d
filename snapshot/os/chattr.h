/* Names the chattr flags that a user can set. They are numbered as FS_IOC_GETFLAGS gives them. */
#pragma once

#include "base/util.h"

/* Clears those that only describe how a file is stored, such as "extents". */
uint32_t chattr_keep_settable(uint32_t flags);

/* The name of one flag, or NULL if it is none of these. */
const char *chattr_name(uint32_t flag);
