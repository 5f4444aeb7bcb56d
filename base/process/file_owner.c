#include "base/process/file_owner.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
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

static bool find_other_owner(const char *folder, struct stat *owner)
{
    return geteuid() == 0 && stat(folder, owner) == 0 && owner->st_uid != 0;
}

bool owner_is_another(const char *folder)
{
    return find_other_owner(folder, &(struct stat){0});
}

/* The length of the longest start of the path that exists, or of which that cannot be told. */
static size_t measure_existing(char *path)
{
    size_t length = path[0] == '/';
    for (size_t end = length; path[end]; length = end) {
        end += strspn(path + end, "/");
        end += strcspn(path + end, "/");
        char next = path[end];
        path[end] = '\0';
        bool is_missing = access(path, F_OK) != 0 && errno == ENOENT;
        path[end] = next;
        if (is_missing)
            break;
    }
    return length;
}

/* Goes by descriptors, since the user may be putting links in place of the new folders. Returns an
 * errno. */
static int make_owned(const char *existing, char *rest, const struct stat *owner)
{
    int fd = open(existing, O_PATH | O_DIRECTORY | O_CLOEXEC), number = fd < 0 ? errno : 0;
    char *place;
    for (char *name = strtok_r(rest, "/", &place); name && !number;
         name = strtok_r(NULL, "/", &place)) {
        bool is_new = mkdirat(fd, name, 0700) == 0;
        int inner = is_new || errno == EEXIST
                        ? openat(fd, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)
                        : -1;
        if (inner < 0 || (is_new && fchown(inner, owner->st_uid, owner->st_gid) != 0))
            number = errno;
        (void)close(fd);
        fd = inner;
    }
    if (fd >= 0)
        (void)close(fd);
    return number;
}

status owner_make_folder(const char *folder, const char *model)
{
    char path[PATH_MAX], existing[PATH_MAX];
    struct stat owner, found;
    if (snprintf(path, sizeof path, "%s", folder) >= (int)sizeof path)
        return error_errno(ENAMETOOLONG, "cannot use %s", folder);
    size_t length = measure_existing(path);
    (void)snprintf(existing, sizeof existing, "%.*s", length ? (int)length : 1,
                   length ? path : ".");
    model = model ? model : existing;
    if (!find_other_owner(model, &owner))
        return OK;
    int number = path[length] ? make_owned(existing, path + length, &owner) : 0;
    if (number)
        return error_errno(number, "cannot make %s for user %u", folder, owner.st_uid);
    if (stat(folder, &found) == 0 && found.st_uid == 0)
        return error_new(ERR_REFUSED,
                         "%s is root's, so user %u, who owns %s, could not use it; give it to that "
                         "user with 'chown'",
                         folder, owner.st_uid, model);
    return OK;
}
