/* Tells which privileges this process has to see more of files than their modes allow. */
#pragma once

#include <stdbool.h>

/* Without CAP_SYS_ADMIN the kernel lists no trusted.* xattr, and gives no error either. */
bool privilege_sees_trusted_xattrs(void);

/* Whether it was given CAP_DAC_READ_SEARCH over the whole machine, as a backup service is. Root in
 * a container usually was not. */
bool privilege_reads_every_file(void);
