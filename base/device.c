#include "base/device.h"

#include "base/vfs.h"

#include <errno.h>
#include <glob.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* `link` leads to a block device in sysfs. A device that spans several drives is identified by all
 * of them. */
static uint32_t hash_drive(const char *link)
{
    char path[PATH_MAX], below[PATH_MAX];
    glob_t slaves;
    if (!realpath(link, path))
        return crc32c(0, link, strlen(link));
    if (path_join(below, path, "partition") == OK && access(below, F_OK) == 0)
        *strrchr(path, '/') = '\0';
    if (path_join(below, path, "slaves/*") != OK || glob(below, 0, NULL, &slaves) != 0)
        return crc32c(0, path, strlen(path));
    uint32_t sum = 0, last = 0;
    /* They are sorted, so the partitions of one drive follow each other. */
    for (size_t i = 0; i < slaves.gl_pathc; i++) {
        uint32_t each = hash_drive(slaves.gl_pathv[i]);
        sum += each == last ? 0 : each;
        last = each;
    }
    globfree(&slaves);
    return sum;
}

static uint32_t hash_number(dev_t number)
{
    char link[64];
    (void)snprintf(link, sizeof link, "/sys/dev/block/%u:%u", major(number), minor(number));
    return hash_drive(link);
}

static uint32_t hash_source(const struct mntent *mount, dev_t own)
{
    struct stat source;
    if (strcmp(mount->mnt_type, "zfs") == 0)
        return crc32c(0, mount->mnt_fsname, strcspn(mount->mnt_fsname, "/"));
    bool has_drive = path_below(mount->mnt_fsname, "/dev") &&
                     stat(mount->mnt_fsname, &source) == 0 && S_ISBLK(source.st_mode);
    return hash_number(has_drive ? source.st_rdev : own);
}

/* Btrfs and ZFS make their device numbers up, so only the table of mounts names their drives. */
static uint32_t hash_mount(const char *path, dev_t own)
{
    char strings[2 * PATH_MAX];
    uint32_t hash = hash_number(own);
    FILE *table = setmntent("/proc/self/mounts", "re");
    if (!table)
        return hash;
    size_t longest = 0;
    for (struct mntent mount; getmntent_r(table, &mount, strings, sizeof strings);) {
        size_t length = strlen(mount.mnt_dir);
        if (length >= longest &&
            (length == 1 || strcmp(mount.mnt_dir, path) == 0 || path_below(path, mount.mnt_dir))) {
            longest = length;
            hash = hash_source(&mount, own);
        }
    }
    endmntent(table);
    return hash;
}

/* The boot id goes into the number, so that two servers agree on a drive only if they run on the
 * same kernel. */
static uint32_t hash_boot(void)
{
    char id[40] = "";
    FILE *file = fopen("/proc/sys/kernel/random/boot_id", "re");
    size_t size = file ? fread(id, 1, sizeof id, file) : 0;
    if (file)
        (void)fclose(file);
    return crc32c(0, id, size);
}

status device_of(const char *folder, uint64_t *out)
{
    char path[PATH_MAX];
    struct stat info;
    if (!realpath(folder, path) || stat(path, &info) != 0)
        return error_errno(errno, "cannot examine %s", folder);
    uint32_t drive = major(info.st_dev) ? hash_number(info.st_dev) : hash_mount(path, info.st_dev);
    *out = (uint64_t)(hash_boot() | 1) << 32 | drive;
    return OK;
}
