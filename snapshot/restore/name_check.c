#include "snapshot/restore/name_check.h"

#include "snapshot/os/posix.h"
#include "snapshot/restore/target_folder.h"
#include "snapshot/tree/folder_reader.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Names that are asked for in byte order. */
struct name_set {
    struct sorter sorter;
    bool started;
    const char *next;
};

struct name_check {
    struct fetcher *fetcher;
    struct sorter_spill *spill;
    struct name_set listed; /* what the folder held before the restore */

    /* The result of the trial, which is held when the first other spelling is met. */
    bool was_tried;
    status trial_code;
    struct name_set taken;
};

/* Makes each name of the snapshot's folder as an empty file, in a temporary subfolder. */
struct name_trial {
    struct target_folder *folder;
    int fd;
    struct folder_reader reader;
    struct name_set listed;
    struct sorter unlisted;
};

static void set_open(struct name_set *set, struct sorter_spill *spill)
{
    *set = (struct name_set){0};
    sorter_open(&set->sorter, spill, SORTER_RUN_BYTES);
}

static status set_fill(struct name_set *set, const struct target_folder *folder)
{
    if (folder->handle.path_only)
        return OK;
    int fd = openat(folder->handle.fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return error_errno(errno, "cannot list the folder");
    status code = sorter_read(&set->sorter, fd);
    posix_close(fd);
    return code;
}

static status set_has(struct name_set *set, const char *name, bool *has)
{
    while (!set->started || (set->next && strcmp(set->next, name) < 0)) {
        TRY(sorter_next(&set->sorter, &set->next));
        set->started = true;
    }
    *has = set->next && strcmp(set->next, name) == 0;
    return OK;
}

static void copy_name(struct slice name, char text[ENTRY_MAX_NAME_BYTES + 1])
{
    memcpy(text, name.data, name.size);
    text[name.size] = '\0';
}

/* A name that the file system refuses collides with none, and is reported when its turn comes. */
static status try_name(struct name_trial *trial, const char *name, bool is_listed)
{
    TRY(reporter_advance(trial->folder->target->reporter, 0, 0));
    int fd = openat(trial->fd, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    int number = fd >= 0 ? 0 : errno;
    posix_close(fd);
    /* A name that is listed now and was not at first is how the file system spells another. */
    if (number == EEXIST || is_listed)
        return sorter_add(&trial->folder->names->taken.sorter, name);
    if (number == 0 || number == EINVAL || number == ENOENT || number == EILSEQ ||
        number == ENAMETOOLONG)
        return OK;
    return error_errno(number, "cannot create a file");
}

static status try_listed(struct name_trial *trial)
{
    TRY(set_fill(&trial->listed, trial->folder));
    for (;;) {
        const struct entry *entry;
        status code = folder_reader_next(&trial->reader, &entry);
        if (code == ERR_CORRUPT)
            continue;
        if (code != OK || !entry)
            return code;
        char name[ENTRY_MAX_NAME_BYTES + 1];
        bool is_listed;
        copy_name(entry->name, name);
        TRY(set_has(&trial->listed, name, &is_listed));
        TRY(is_listed ? try_name(trial, name, true) : sorter_add(&trial->unlisted, name));
    }
}

/* A name that is there already wins, so that a second restore does what the first did. Among the
 * others the first wins. The whole folder is tried, whatever is being restored. */
static status try_all(struct name_trial *trial)
{
    if (trial->fd < 0)
        return ERR_IO;
    TRY(try_listed(trial));
    for (;;) {
        const char *name;
        TRY(sorter_next(&trial->unlisted, &name));
        if (!name)
            return OK;
        TRY(try_name(trial, name, false));
    }
}

static status hold_trial(struct target_folder *folder)
{
    struct temporaries *temporaries = &folder->target->temporaries;
    const int at = folder->handle.fd;
    char name[TEMPORARY_NAME_BYTES];
    TRY(target_folder_unlock(folder));
    if (folder->keeps_names)
        return ERR_REFUSED;
    temporary_name(temporaries, at, name);
    if (mkdirat(at, name, 0700) != 0)
        return error_errno(errno, "cannot make a folder");
    struct name_trial trial = {.folder = folder};
    folder_reader_open(&trial.reader, folder->names->fetcher, &folder->entry->content);
    set_open(&trial.listed, folder->names->spill);
    sorter_open(&trial.unlisted, folder->names->spill, SORTER_RUN_BYTES);
    trial.fd = openat(at, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    status code = try_all(&trial);
    posix_close(trial.fd);
    sorter_close(&trial.unlisted);
    sorter_close(&trial.listed.sorter);
    folder_reader_close(&trial.reader);
    temporary_remove(temporaries, at, name);
    return code;
}

status name_check_begin(struct target_folder *folder, struct fetcher *fetcher,
                        struct sorter_spill *spill)
{
    if (folder->exact_names || folder->is_new)
        return OK;
    struct name_check *check = folder->names = calloc(1, sizeof *check);
    if (!check)
        return error_memory();
    check->fetcher = fetcher;
    check->spill = spill;
    set_open(&check->listed, spill);
    set_open(&check->taken, spill);
    TRY(target_use(folder));
    status code = set_fill(&check->listed, folder);
    target_done(folder);
    return code;
}

void name_check_end(struct target_folder *folder)
{
    if (!folder->names)
        return;
    sorter_close(&folder->names->listed.sorter);
    sorter_close(&folder->names->taken.sorter);
    free(folder->names);
    folder->names = NULL;
}

static status check_unlisted(struct target_folder *folder, const char *name, bool *may_replace)
{
    struct name_check *check = folder->names;
    struct stat info;
    if (fstatat(folder->handle.fd, name, &info, AT_SYMLINK_NOFOLLOW) != 0)
        return OK;
    if (!check->was_tried)
        check->trial_code = hold_trial(folder);
    check->was_tried = true;
    if (check->trial_code != OK)
        return error_new(check->trial_code,
                         "the target has it under another spelling, and no test file can be made "
                         "there to tell whether that is another name of the snapshot");
    bool is_taken;
    TRY(set_has(&check->taken, name, &is_taken));
    *may_replace = !is_taken;
    return is_taken ? target_name_taken() : OK;
}

status name_check_next(struct target_folder *folder, struct slice name, bool *may_replace)
{
    *may_replace = folder->exact_names;
    if (!folder->names)
        return OK;
    char text[ENTRY_MAX_NAME_BYTES + 1];
    copy_name(name, text);
    TRY(set_has(&folder->names->listed, text, may_replace));
    if (*may_replace)
        return OK;
    TRY(target_use(folder));
    status code = check_unlisted(folder, text, may_replace);
    target_done(folder);
    return code;
}
