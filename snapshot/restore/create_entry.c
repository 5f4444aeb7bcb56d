#include "snapshot/restore/create_entry.h"

#include "snapshot/format/path.h"
#include "snapshot/os/posix.h"
#include "snapshot/restore/attributes.h"
#include "snapshot/restore/file_writer.h"
#include "snapshot/restore/target_flags.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    /* What a name and an inode add to the next sync, roughly. */
    ENTRY_OVERHEAD_BYTES = 4 << 10
};

/* The state of one entry while it is being created. */
struct entry_creation {
    struct entry_creator *creator;
    struct staged staged;
    struct file_writer writer;
    const struct target_link *link_to; /* if set, it is made as a hard link to this file */
    struct statx old;                  /* what has the name, if `staged.replaces` */
};

static const char *own_name(const struct entry_creation *creation)
{
    return (const char *)creation->staged.entry->name.data;
}

static int folder_fd(const struct entry_creation *creation)
{
    return creation->staged.folder->handle.fd;
}

static void look_at_old(struct entry_creation *creation)
{
    creation->staged.replaces =
        creation->staged.may_replace &&
        statx(folder_fd(creation), own_name(creation), AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT,
              STATX_TYPE | STATX_MODE | STATX_UID, &creation->old) == 0;
}

static void apply_attributes(const struct entry_creation *creation, bool has_foreign_acl)
{
    const struct staged *staged = &creation->staged;
    const struct restored_file subject = {
        .fd = staged->fd,
        .folder = folder_fd(creation),
        .name = staged->has_own_name ? own_name(creation) : staged->temporary,
        .has_foreign_acl = has_foreign_acl,
        .foreign_flags = staged->folder->stale_flags,
    };
    if (attributes_apply(&subject, staged->entry) != OK)
        target_report(staged->folder, staged->entry->name, PROBLEM_METADATA);
}

/* ---- Making it beside the old one ---- */

/* Where others cannot reach it yet, a file can have its mode from the start. */
static mode_t first_mode(const struct staged *staged, bool is_nameless)
{
    bool is_hidden = is_nameless || staged->folder->is_new;
    return is_hidden && staged->entry->xattrs.size == 0 ? staged->entry->mode & 0777 : 0600;
}

/* Fails with -1 and errno, and with EEXIST if anything has the name. */
static int create_as(struct entry_creation *creation, const char *name)
{
    struct staged *staged = &creation->staged;
    const struct entry *entry = staged->entry;
    const int folder = folder_fd(creation);
    const mode_t mode = first_mode(staged, false);
    if (creation->link_to)
        return target_link_make(creation->link_to, folder, name);
    if (entry->type == ENTRY_SYMLINK)
        return symlinkat((const char *)entry->target.data, folder, name);
    if (entry->type != ENTRY_FILE)
        return mknodat(folder, name, posix_type_bits(entry->type) | mode,
                       makedev(entry->device_major, entry->device_minor));
    staged->fd = openat(folder, name, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    return staged->fd < 0 ? -1 : 0;
}

/* A file has no name until it is complete, where the file system allows that. */
static status create_unnamed(struct entry_creation *creation, bool has_bytes)
{
    struct staged *staged = &creation->staged;
    struct target *target = staged->folder->target;
    if (staged->replaces && staged->folder->keeps_names)
        return error_errno(EPERM, "cannot replace what has its name");
    if (has_bytes && target->has_proc) {
        staged->fd = openat(folder_fd(creation), ".", O_TMPFILE | O_WRONLY | O_CLOEXEC,
                            first_mode(staged, true));
        if (staged->fd >= 0)
            return OK;
    }
    if (staged->folder->keeps_names)
        return error_errno(EPERM, "cannot create it");
    temporary_name(&target->temporaries, folder_fd(creation), staged->temporary);
    if (create_as(creation, staged->temporary) != 0) {
        *staged->temporary = '\0';
        return error_errno(errno, "cannot create it");
    }
    if (staged->fd >= 0)
        temporary_lock(&target->temporaries, staged->fd);
    return OK;
}

/* A link or a node is complete as soon as it is made, so it can have its own name at once. */
static status create(struct entry_creation *creation)
{
    struct staged *staged = &creation->staged;
    const bool has_bytes = staged->entry->type == ENTRY_FILE && !creation->link_to;
    if (staged->replaces || has_bytes)
        return create_unnamed(creation, has_bytes);
    staged->has_own_name = create_as(creation, own_name(creation)) == 0;
    if (staged->has_own_name)
        return OK;
    if (errno != EEXIST)
        return error_errno(errno, "cannot create it");
    if (!staged->may_replace)
        return target_name_taken();
    staged->replaces = true;
    return create_unnamed(creation, has_bytes);
}

static status fill_and_publish(struct entry_creation *creation)
{
    struct staged *staged = &creation->staged;
    if (staged->fd >= 0) {
        /* A flag that fails here is reported with the other attributes. */
        (void)target_flags_change(staged->fd, staged->entry->flags & FLAGS_EARLY,
                                  staged->folder->stale_flags & FLAGS_EARLY);
        TRY(file_writer_fill(&creation->writer, staged->fd));
        staged->written_bytes = creation->writer.written_bytes;
    }
    if (!creation->link_to)
        apply_attributes(creation, staged->folder->passes_acl_on);
    /* What replaces something is synced with its batch, and a large file has begun by itself. */
    if (!staged->replaces)
        target_fs_wrote(staged->folder->fs,
                        staged->written_bytes % WRITE_BACK_STEP_BYTES + ENTRY_OVERHEAD_BYTES);
    return publisher_add(creation->creator->publisher, staged);
}

/* ---- Overwriting the old one ---- */

static bool can_overwrite(const struct entry_creation *creation)
{
    return creation->staged.replaces && S_ISREG(creation->old.stx_mode) &&
           creation->staged.entry->type == ENTRY_FILE && !creation->link_to;
}

/* Whether a rename over the old file would fail, although a file can be made beside it. */
static bool is_fixed(const struct entry_creation *creation)
{
    const struct target_folder *folder = creation->staged.folder;
    const uid_t user = folder->target->user;
    bool is_anothers = user != 0 && user != creation->old.stx_uid && user != folder->old_owner;
    return creation->staged.replaces && (creation->old.stx_attributes & STATX_ATTR_MOUNT_ROOT ||
                                         (folder->old_mode & S_ISVTX && is_anothers));
}

/* Fails with -1 and errno. The user's own file may be read-only. */
static int open_old(const struct entry_creation *creation)
{
    const int flags = O_WRONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
    const int folder = folder_fd(creation);
    const char *name = own_name(creation);
    const mode_t mode = creation->old.stx_mode & 07777;
    int fd = openat(folder, name, flags);
    if (fd >= 0 || errno != EACCES ||
        creation->old.stx_uid != creation->staged.folder->target->user)
        return fd;
    if (fchmodat(folder, name, mode | S_IWUSR, AT_SYMLINK_NOFOLLOW) != 0)
        return -1;
    fd = openat(folder, name, flags);
    (void)fchmodat(folder, name, mode, AT_SYMLINK_NOFOLLOW);
    return fd;
}

static status write_over(struct entry_creation *creation, struct stat *info)
{
    const int fd = creation->staged.fd = open_old(creation);
    if (fd < 0 || fstat(fd, info) != 0)
        return error_errno(errno, "cannot replace or overwrite it");
    if (!S_ISREG(info->st_mode) || info->st_nlink > 1)
        return error_new(ERR_REFUSED, "it cannot be replaced, and overwriting it would change its "
                                      "other hard links; restore it to another folder");
    TRY(file_writer_overwrite(&creation->writer, fd));
    apply_attributes(creation, true);
    /* A bind-mounted file is not on its folder's file system. */
    if (posix_sync(fd) != 0)
        return error_errno(errno, "cannot write");
    creation->staged.fd = -1;
    return close(fd) == 0 || errno == EINTR ? OK : error_errno(errno, "cannot write");
}

static status overwrite(struct entry_creation *creation)
{
    struct stat info = {0};
    struct lifted_flags lifted;
    bool was_lifted = target_flags_lift(folder_fd(creation), own_name(creation), &lifted);
    status code = write_over(creation, &info);
    if (was_lifted && code != OK)
        target_flags_put_back(&lifted);
    else if (was_lifted)
        posix_close(lifted.fd);
    return code == OK ? staged_complete(&creation->staged, info.st_ino) : code;
}

/* ---- Choosing ---- */

/* Leaves nothing behind if it fails. */
static status make(struct entry_creation *creation)
{
    status code = is_fixed(creation) ? error_errno(EPERM, "cannot replace what has its name")
                                     : create(creation);
    if (code == OK)
        code = fill_and_publish(creation);
    else if (code == ERR_REFUSED && can_overwrite(creation))
        code = overwrite(creation);
    if (code != OK)
        staged_discard(&creation->staged);
    return code;
}

static status make_link_or_copy(struct entry_creation *creation, const struct target_link *link)
{
    struct staged *staged = &creation->staged;
    creation->link_to = link;
    staged->is_extra_name = true;
    status code = make(creation);
    creation->link_to = NULL;
    staged->is_extra_name = false;
    if (code == OK)
        return reporter_advance(creation->writer.reporter, staged->entry->content.size, 0);

    struct error refusal = {0};
    SCOPED_BUFFER made = {0};
    const char *path = target_link_path(link, &made) == OK ? path_text(&made) : "?";
    error_keep(&refusal, error_wrap(code, "it is a copy of %s and not a hard link", path));
    TRY(make(creation));
    (void)error_raise(&refusal);
    target_report(staged->folder, staged->entry->name, PROBLEM_METADATA);
    return OK;
}

static status make_any(struct entry_creation *creation, bool *postponed)
{
    struct staged *staged = &creation->staged;
    if (!staged->folder->is_new)
        look_at_old(creation);
    if (!staged->entry->linked)
        return make(creation);
    struct target_link *link;
    enum link_state state;
    TRY(target_links_claim(creation->creator->links, staged->folder, staged->entry, &link, &state));
    *postponed = state == LINK_BUSY;
    if (state != LINK_CLAIMED)
        return *postponed ? OK : make_link_or_copy(creation, link);
    staged->claim = link;
    status code = make(creation);
    if (code != OK)
        target_link_give_up(link);
    return code;
}

status create_entry(struct entry_creator *creator, const struct restore_item *item,
                    const sherd_batch *batch, bool *postponed)
{
    struct target_folder *folder = item->folder;
    const struct entry *entry = item->entry;
    struct reporter *reporter = folder->target->reporter;
    struct entry_creation creation = {
        .creator = creator,
        .staged = {folder, entry, .fd = -1, .may_replace = item->may_replace},
        .writer = {&entry->content, batch, item->leaf, creator->reader, reporter},
    };
    *postponed = false;
    status code = target_use(folder);
    if (code == OK) {
        code = make_any(&creation, postponed);
        target_done(folder);
    }
    if (!creation.writer.store_failed)
        TRY(target_skip(folder, entry->name, code));
    else if (code == ERR_CORRUPT)
        target_report(folder, entry->name, PROBLEM_LOST);
    else
        return error_wrap(code, "cannot read %s", own_name(&creation));
    return reporter_advance(reporter, 0, !*postponed);
}
