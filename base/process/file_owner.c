#include "base/process/file_owner.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdbool.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static void hand_back_entries(int folder, const struct stat *owner, bool go_deeper)
{
    int listed = openat(folder, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *listing = listed < 0 ? NULL : fdopendir(listed);
    if (!listing) {
        if (listed >= 0)
            (void)close(listed);
        return;
    }
    for (const struct dirent *entry; (entry = readdir(listing));) {
        const char *name = entry->d_name;
        if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0 || strcmp(name, "lost+found") == 0)
            continue;
        struct stat info;
        int fd = openat(folder, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
        if (fd < 0)
            continue;
        bool is_ours = fstat(fd, &info) == 0 && info.st_dev == owner->st_dev &&
                       (S_ISDIR(info.st_mode) || info.st_nlink == 1);
        if (is_ours && info.st_uid == 0)
            is_ours = fchownat(fd, "", owner->st_uid, owner->st_gid, AT_EMPTY_PATH) == 0;
        if (is_ours && go_deeper && S_ISDIR(info.st_mode))
            hand_back_entries(fd, owner, false);
        (void)close(fd);
    }
    (void)closedir(listing);
}

void owner_hand_back(const char *folder)
{
    int fd = geteuid() == 0 ? open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC) : -1;
    if (fd < 0)
        return;
    struct stat owner;
    if (fstat(fd, &owner) == 0 && owner.st_uid != 0)
        hand_back_entries(fd, &owner, true);
    (void)close(fd);
}
