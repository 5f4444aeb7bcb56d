#include "snapshot/os/privilege.h"

#include <linux/capability.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The kernel gives the first user namespace this inode number. */
#define FIRST_USER_NAMESPACE 0xeffffffdU

/* A capability in any other user namespace does not reach the machine's files. */
static bool has_capability(unsigned capability)
{
    struct stat info;
    if (stat("/proc/self/ns/user", &info) == 0 && info.st_ino != FIRST_USER_NAMESPACE)
        return false;
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    return syscall(SYS_capget, &header, sets) == 0 &&
           sets[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability);
}

bool privilege_sees_trusted_xattrs(void)
{
    return has_capability(CAP_SYS_ADMIN);
}

bool privilege_reads_every_file(void)
{
    return has_capability(CAP_DAC_READ_SEARCH);
}
