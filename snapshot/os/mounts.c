#include "snapshot/os/mounts.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    ID_FIELD = 0,
    DEVICE_FIELD = 2,
    PATH_FIELD = 4
};

struct mount_record {
    uint64_t id;
    dev_t device; /* of the whole file system, where stat gives each btrfs subvolume its own */
    bool is_sherd;
};

static int compare_records(const void *a, const void *b)
{
    return ORDER(((const struct mount_record *)a)->id, ((const struct mount_record *)b)->id);
}

/* The kernel writes a space, a tab, a newline or a backslash as three octal digits. */
static char *unescape(char *text)
{
    char *out = text;
    for (const char *in = text; *in; out++) {
        if (*in == '\\' && strspn(in + 1, "01234567") >= 3) {
            *out = (char)((in[1] - '0') << 6 | (in[2] - '0') << 3 | (in[3] - '0'));
            in += 4;
        } else {
            *out = *in++;
        }
    }
    *out = '\0';
    return text;
}

static status add_line(struct mounts *mounts, char *line)
{
    struct mount_record record = {.is_sherd = strstr(line, " - fuse.sherd ") != NULL};
    char *fields[PATH_FIELD + 1], *end;
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (!(fields[i] = strsep(&line, " ")))
            return OK;
    record.id = strtoull(fields[ID_FIELD], NULL, 10);
    unsigned high = (unsigned)strtoul(fields[DEVICE_FIELD], &end, 10);
    record.device = makedev(high, (unsigned)strtoul(end + (*end == ':'), NULL, 10));
    TRY(ARRAY_PUSH(&mounts->records, record));
    return name_list_add(&mounts->last_names, basename(unescape(fields[PATH_FIELD])));
}

static status load(struct mounts *mounts)
{
    mounts->records.count = 0;
    name_list_close(&mounts->last_names);
    rewind(mounts->file);
    char *line = NULL;
    size_t capacity = 0;
    status code = OK;
    while (code == OK && getline(&line, &capacity, mounts->file) > 0)
        code = add_line(mounts, line);
    if (code == OK && !feof(mounts->file))
        code = error_errno(errno, "cannot read the list of mounts");
    free(line);
    TRY(code);
    name_list_sort(&mounts->last_names);
    array_sort(mounts->records.items, mounts->records.count, sizeof(struct mount_record),
               compare_records);
    return OK;
}

status mounts_open(struct mounts *mounts)
{
    *mounts = (struct mounts){.file = fopen("/proc/self/mountinfo", "re")};
    return mounts->file ? load(mounts) : OK;
}

void mounts_close(struct mounts *mounts)
{
    if (mounts->file)
        (void)fclose(mounts->file);
    free(mounts->records.items);
    name_list_close(&mounts->last_names);
}

bool mounts_have_name(const struct mounts *mounts, const char *name)
{
    for (size_t low = 0, high = mounts->last_names.offsets.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        int order = strcmp(name_list_at(&mounts->last_names, middle), name);
        if (order == 0)
            return true;
        if (order < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return false;
}

int mounts_peek(int folder, const char *name, struct statx *out)
{
    const int flags = AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_STATX_DONT_SYNC;
    if (statx(folder, name, flags, STATX_BASIC_STATS, out) != 0) {
        /* Another user's FUSE mount answers only if it is asked for nothing. */
        if (statx(folder, name, flags, 0, out) != 0)
            return -1;
        out->stx_mode = S_IFDIR;
    }
    /* A FUSE mount that nobody has looked at yet has no permission bits either. */
    if (out->stx_mode == S_IFDIR)
        out->stx_mode |= 0755;
    return 0;
}

bool mounts_is_top(const struct statx *info)
{
    return info->stx_attributes & (STATX_ATTR_MOUNT_ROOT | STATX_ATTR_AUTOMOUNT);
}

static const struct mount_record *find(const struct mounts *mounts, const struct statx *info)
{
    if (mounts->records.count == 0)
        return NULL;
    return bsearch(&(struct mount_record){.id = info->stx_mnt_id}, mounts->records.items,
                   mounts->records.count, sizeof(struct mount_record), compare_records);
}

bool mounts_is_sherd(const struct mounts *mounts, dev_t device)
{
    for (size_t i = 0; i < mounts->records.count; i++)
        if (mounts->records.items[i].device == device)
            return mounts->records.items[i].is_sherd;
    return false;
}

status mounts_crossing(struct mounts *mounts, const struct statx *folder,
                       const struct statx *subfolder, enum crossing *out)
{
    /* The kernel signals a change of the list as an exceptional condition. */
    if (mounts->file &&
        poll(&(struct pollfd){.fd = fileno(mounts->file), .events = POLLPRI}, 1, 0) > 0)
        TRY(load(mounts));
    const struct mount_record *from = find(mounts, folder), *to = find(mounts, subfolder);
    bool is_same =
        (folder->stx_dev_major == subfolder->stx_dev_major &&
         folder->stx_dev_minor == subfolder->stx_dev_minor) ||
        (subfolder->stx_mask & STATX_MNT_ID && folder->stx_mnt_id == subfolder->stx_mnt_id) ||
        (from && to && from->device == to->device);
    if (is_same && !(subfolder->stx_attributes & STATX_ATTR_AUTOMOUNT))
        *out = CROSSING_NONE;
    else
        *out = to && to->is_sherd ? CROSSING_SHERD : CROSSING_OTHER;
    return OK;
}
